"""Optimal control: a crane carries a hanging load 10 m and leaves it at rest, with least effort.

The trolley's acceleration is free at every step, within bounds. Its speed and the swing of the
load are bounded too. The dynamics are those of a pendulum, by the trapezoidal rule.
"""

import pyomo.environ as pyo

DISTANCE, DURATION, CABLE, GRAVITY = 10.0, 15.0, 5.0, 9.81
TOP_ACCELERATION, TOP_SPEED, WIDEST_SWING = 0.25, 0.97, 0.045


def build(variables: int) -> pyo.ConcreteModel:
    steps = max(20, variables // 5)
    dt, times = DURATION / steps, range(steps + 1)

    m = pyo.ConcreteModel("control")
    m.push = pyo.Var(times, bounds=(-TOP_ACCELERATION, TOP_ACCELERATION), initialize=0.0)
    m.place = pyo.Var(times, initialize=lambda m, t: DISTANCE * t / steps)
    m.speed = pyo.Var(times, bounds=(0, TOP_SPEED), initialize=DISTANCE / DURATION)
    m.swing = pyo.Var(times, bounds=(-WIDEST_SWING, WIDEST_SWING), initialize=0.0)
    m.spin = pyo.Var(times, initialize=0.0)

    def torque(t):
        return -(GRAVITY * pyo.sin(m.swing[t]) + m.push[t] * pyo.cos(m.swing[t])) / CABLE

    m.dynamics = pyo.ConstraintList()
    for state, rate, at_end in (
        (m.place, lambda t: m.speed[t], DISTANCE),
        (m.speed, lambda t: m.push[t], 0.0),
        (m.swing, lambda t: m.spin[t], 0.0),
        (m.spin, torque, 0.0),
    ):
        state[0].fix(0.0)
        state[steps].fix(at_end)
        for t in range(steps):
            m.dynamics.add(state[t + 1] - state[t] == dt * (rate(t) + rate(t + 1)) / 2)
    m.effort = pyo.Objective(expr=dt * sum(m.push[t] ** 2 + 10 * m.swing[t] ** 2 for t in times))
    return m
