"""Calibrate Manning's n of a river reach against its gauges.

    python examples/calibrate_river.py
    python examples/calibrate_river.py my_river --fit 2024-01-01 2024-01-31

The first form invents a reach, and leaves its files in river_output/generated_reach as a pattern
for your own. docs/river.md describes the files and the method.
"""

import argparse
import io
import sys

try:
    from river import command_line, generated, plots, report
    from river.calibration import calibrate
    from river.errors import RiverError
    from river.reach import read_reach
except ModuleNotFoundError as missing:
    sys.exit(f'{missing}. In the repository, run: python -m pip install -e ".[examples]"')


def run(given: argparse.Namespace) -> None:
    if given.folder is None:
        given.folder = generated.write_reach(given.output)
        if not (given.fit or given.validate):
            given.fit, given.validate = generated.FIT, generated.VALIDATE
        print(f"Invented a reach with n = {', '.join(f'{n:.3f}' for n in generated.TRUE_N)}.")

    reach = read_reach(given.folder, command_line.hints(given))
    fit = command_line.window(given.fit, reach, given.dates)
    validate = given.validate and command_line.window(given.validate, reach, given.dates)
    given.output.mkdir(parents=True, exist_ok=True)
    print(f"Calibrating {given.folder} ...\n", flush=True)
    calibration = calibrate(reach, command_line.settings(given), fit, validate)

    summary = report.summary(calibration)
    try:
        (given.output / "report.txt").write_text(summary + "\n", "utf-8")
        report.write_tables(calibration, given.output)
        plots.write_plots(calibration, given.output)
    finally:  # a file that is still open in a spreadsheet must not cost the answer
        print(summary)
    print(f"\nThis report, the tables and the plots are in {given.output}.")


def main(arguments: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a Windows pipe cannot spell every gauge's name
    try:
        run(command_line.parser(__doc__).parse_args(arguments))
    except BrokenPipeError:  # as under `| head`
        return 1
    except (RiverError, OSError) as error:
        print(f"error: {report.printable(str(error))}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
