"""Example plants with named signals, built from published physical parameters.

Each function returns the bare plant. `fdimodset` then says which inputs are controls,
disturbances and faults.
"""

from __future__ import annotations

import numpy as np

from . import _arguments as arguments
from .systems.construction import dss
from .systems.system import System

__all__ = ["dc_motor", "mass_spring_chain", "quadruple_tank", "rlc_circuit"]

# The quadruple tank.
_TANK_AREAS = 28.0, 32.0, 28.0, 32.0  # cm^2
_OUTLET_AREAS = 0.071, 0.057, 0.071, 0.057  # cm^2
_GRAVITY = 981  # cm/s^2
_SENSOR_GAIN = 0.5  # V/cm
# Its operating points: levels (cm), pump gains (cm^3/(V s)), and the shares of the lower tanks.
_MINIMUM_PHASE = (12.4, 12.7, 1.8, 1.4), (3.33, 3.35), (0.70, 0.60)
_NONMINIMUM_PHASE = (12.6, 13.0, 4.8, 4.9), (3.14, 3.29), (0.43, 0.34)

# The DC motor.
_INERTIA = 3.2284e-6  # kg m^2
_FRICTION = 3.5077e-6  # N m s
_MOTOR_CONSTANT = 0.0274  # N m/A, and V s
_RESISTANCE = 4.0  # ohm
_INDUCTANCE = 2.75e-6  # H


def quadruple_tank(minimum_phase: bool = True) -> System:
    """Four coupled water tanks fed by two pumps, with all four levels measured.

    Parameters
    ----------
    minimum_phase : bool, optional
        Which of the two operating points to linearize at. The names refer to the zeros from the
        pumps to the lower two levels.

    Returns
    -------
    System
        Inputs: the voltages of the two pumps (V), and an extra inflow to tank 3 (cm^3/s). Outputs:
        the signals of the level sensors (V). Time is in seconds.

    Notes
    -----
    K. H. Johansson, The quadruple-tank process: a multivariable laboratory process with an
    adjustable zero, IEEE Trans. Control Systems Technology 8, 2000.

    Examples
    --------
    >>> fdi.plants.quadruple_tank().input_names
    ('pump 1', 'pump 2', 'inflow')
    """
    area, outlet = np.array(_TANK_AREAS), np.array(_OUTLET_AREAS)
    minimum = arguments.flag(minimum_phase, "minimum_phase", True)
    level, pump, valve = _MINIMUM_PHASE if minimum else _NONMINIMUM_PHASE
    outflow = outlet * np.sqrt(_GRAVITY / (2 * np.array(level)))  # Torricelli's law, differentiated
    a = (np.eye(4, k=2) - np.eye(4)) * outflow
    split = np.array([[valve[0], 0], [0, valve[1]], [0, 1 - valve[1]], [1 - valve[0], 0]])
    b = np.column_stack([split * pump, [0, 0, 1, 0]])
    return dss(
        a / area[:, None],
        b / area[:, None],
        _SENSOR_GAIN * np.eye(4),
        input_names=["pump 1", "pump 2", "inflow"],
        output_names=[f"level {k}" for k in range(1, 5)],
    )


def mass_spring_chain(masses: int = 4, sensors: int = 4, damping: float = 0.05) -> System:
    """Unit masses in a row, joined by unit springs and dampers, the first tied to a wall.

    Parameters
    ----------
    masses : int, optional
        The order is twice this.
    sensors : int, optional
        The number of positions measured, evenly spaced from the first mass to the last.
    damping : float, optional
        The coefficient of each damper.

    Returns
    -------
    System
        Inputs: a force on the first mass, and a load on the last.

    Notes
    -----
    The springs give the natural frequencies 2 sin((2 j - 1) pi / (4 masses + 2)).

    Examples
    --------
    >>> fdi.plants.mass_spring_chain(10).output_names
    ('position 1', 'position 4', 'position 7', 'position 10')
    """
    k = arguments.integer(masses, "masses", 1)
    count = arguments.integer(sensors, "sensors", 1, k)
    measured = np.linspace(0, k - 1, count).round().astype(int)
    stretch = np.eye(k) - np.eye(k, k=-1)
    stiffness, zero = stretch.T @ stretch, np.zeros((k, k))
    a = np.block(
        [[zero, np.eye(k)], [-stiffness, -arguments.number(damping, "damping", 0) * stiffness]]
    )
    return dss(
        a,
        np.eye(2 * k)[:, [k, 2 * k - 1]],
        np.eye(2 * k)[measured],
        input_names=["force", "load"],
        output_names=[f"position {j + 1}" for j in measured],
    )


def rlc_circuit(R: float = 50.0, L: float = 0.01, C: float = 1e-6) -> System:
    """A source driving a resistor, an inductor and a capacitor in series. E is singular.

    Parameters
    ----------
    R, L, C : float, optional
        In ohms, henries and farads.

    Returns
    -------
    System
        Inputs: the source voltage, and a load current drawn from the capacitor. Outputs: the loop
        current and the voltages across the capacitor and the inductor. The states are the current
        and the three voltages, and two of the four equations are algebraic.

    Notes
    -----
    The equations are those of L. Dai, Singular Control Systems, Springer, 1989, with
    the load added. The default values are ours.

    Examples
    --------
    >>> circuit = fdi.plants.rlc_circuit()
    >>> circuit.order, len(circuit.poles())
    (4, 2)
    """
    resistance, inductance, capacitance = (
        arguments.number(x, name, 0, strict=True) for x, name in ((R, "R"), (L, "L"), (C, "C"))
    )
    # The states are i, vL, vC and vR.
    e = [[inductance, 0, 0, 0], [0, 0, capacitance, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
    a = np.array([[0, 1, 0, 0], [1, 0, 0, 0], [-resistance, 0, 0, 1], [0, 1, 1, 1]])
    return dss(
        a,
        [[0, 0], [0, -1], [0, 0], [-1, 0]],
        np.eye(4)[[0, 2, 1]],
        E=np.array(e),
        input_names=["source", "load"],
        output_names=["current", "capacitor voltage", "inductor voltage"],
    )


def dc_motor() -> System:
    """An armature-controlled DC motor with its angle, speed and current measured.

    Returns
    -------
    System
        Inputs: the armature voltage (V) and the load torque (N m). It has an integrator, and time
        constants of 17 ms and 0.7 microseconds.

    Notes
    -----
    The parameters are those of the motor position example in W. Messner and D. Tilbury, Control
    Tutorials for MATLAB and Simulink.

    Examples
    --------
    >>> np.sort(fdi.plants.dc_motor().poles().real).round()[1:]
    array([-59.,   0.])
    """
    storage = np.array([[1], [_INERTIA], [_INDUCTANCE]])
    a = np.array([[0, 1, 0], [0, -_FRICTION, _MOTOR_CONSTANT], [0, -_MOTOR_CONSTANT, -_RESISTANCE]])
    return dss(
        a / storage,
        np.array([[0, 0], [0, -1], [1, 0]]) / storage,
        np.eye(3),
        input_names=["voltage", "load"],
        output_names=["angle", "speed", "current"],
    )
