"""Writes options.md from the options' declarations: python docs/make_options.py"""

from pathlib import Path

from pyomo_ir.options import DECLARATIONS, Options

PAGE = Path(__file__).with_name("options.md")

INTRODUCTION = """\
<!-- Generated from pyomo_ir/options.py by `python docs/make_options.py`. -->
# Options

```python
import pyomo.environ as pyo

model = pyo.ConcreteModel()
model.x = pyo.Var(bounds=(0, 3))
model.cost = pyo.Objective(expr=(model.x - 1) ** 2)

solver = pyo.SolverFactory("inexact_restoration")
solver.options["tol"] = 1e-6  # for every solve
solver.solve(model, options={"max_iter": 50})  # for this one
```

The command takes the same names as `key=value`, and `multistart`, `solve_levels` and `minimize` as
`options={...}`. A value may be given as text, and `None` means the default. A misspelt name or a
value out of range is a `ValueError` that says what is accepted. Ipopt's other options are
[ignored with one warning](coming-from-ipopt.md).

| option | default | accepts | meaning |
|---|---|---|---|
"""


def row(name: str) -> str:
    declaration, default = DECLARATIONS[name], getattr(Options(), name)
    shown = f"{default:g}" if isinstance(default, float) else default
    accepts = ", ".join(f"`{choice}`" for choice in declaration.choices) or declaration.accepts
    meaning = "".join(f"\\{c}" if c in "|*<" else c for c in declaration.help)
    return (
        f"| `{name}` | {'not set' if default is None else f'`{shown}`'} | {accepts} | {meaning} |\n"
    )


def page() -> str:
    return INTRODUCTION + "".join(map(row, DECLARATIONS))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
