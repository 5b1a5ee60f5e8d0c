"""A closed-form far field, written as Feko, CST and GRASP write theirs.

`field(frequency_hz, θ, φ)` gives Eθ and Eφ, with the angles in radians.
"""

import numpy as np

THETA_DEG, PHI_DEG = np.arange(0, 181, 10), np.arange(0, 361, 30)


def _sampled(field, frequency_hz, theta_deg, phi_deg):
    """θ, φ, Eθ and Eφ, with θ fastest."""
    theta, phi = (axis.ravel() for axis in np.meshgrid(theta_deg, phi_deg))
    parts = field(frequency_hz, np.radians(theta), np.radians(phi))
    return theta, phi, *(part + 0j * theta for part in parts)


def _rows(*columns):
    parts = [p for c in columns for p in ((c.real, c.imag) if np.iscomplexobj(c) else (c,))]
    form = "  %.9E" * len(parts)
    return [form % tuple(row) for row in np.column_stack(parts).tolist()]


def _written(path, lines):
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def _db(power):
    return np.where(power > 1e-30, 10 * np.log10(np.maximum(power, 1e-30)), -999.99)


def ffe_block(field, frequency_hz, theta_deg=THETA_DEG, phi_deg=PHI_DEG, keys=(), kind="Gain"):
    """The gain is 3 dB above the field in volts."""
    theta, phi, *parts = _sampled(field, frequency_hz, theta_deg, phi_deg)
    powers = [abs(part) ** 2 * 10**0.3 for part in parts]
    titles = ["Theta", "Phi", "Re(Etheta)", "Im(Etheta)", "Re(Ephi)", "Im(Ephi)"]
    titles += [f"{kind}({part})" for part in ("Theta", "Phi", "Total")]
    return [
        "",
        *(f"#{key}: {value}" for key, value in dict(keys).items()),
        f"#Frequency:   {frequency_hz:.8E}",
        f"#No. of Theta Samples: {len(theta_deg)}",
        f"#No. of Phi Samples: {len(phi_deg)}",
        f"#Result Type: {kind}",
        "#No. of Header Lines: 1",
        "#  " + "  ".join(f'"{title}"' for title in titles),
        *_rows(theta, phi, *parts, *map(_db, [*powers, sum(powers)])),
    ]


def write_ffe_blocks(path, blocks):
    head = ["##File Type: Far field", "##File Format: 8", "** A closed form"]
    return _written(path, head + [line for block in blocks for line in block])


def write_ffe(path, field, frequencies_hz, origin_m=(0, 0, 0), **grid):
    keys = {"Origin": "({}, {}, {})".format(*origin_m)}
    return write_ffe_blocks(path, [ffe_block(field, f, keys=keys, **grid) for f in frequencies_hz])


def write_ffs(
    path, field, frequencies_hz, origin_m=(0, 0, 0), x="1 0 0", theta_deg=THETA_DEG, phi_deg=PHI_DEG
):
    lines = ["// CST Farfield Source File", " ", "// Version:", "3.0 ", "", "// Data Type"]
    lines += ["Farfield ", "// #Frequencies", str(len(frequencies_hz)), "// Position"]
    lines += [" ".join(map(str, origin_m)), "// zAxis", "0 0 1", "// xAxis", x]
    lines += ["// Radiated/Accepted/Stimulated Power , Frequency "]
    for frequency_hz in frequencies_hz:
        lines += ["0.4", "0.45", "0.5", f"{frequency_hz:.8e}", ""]
    for frequency_hz in frequencies_hz:
        theta, phi, *parts = _sampled(field, frequency_hz, theta_deg, phi_deg)
        lines += ["// >> Total #phi samples, total #theta samples"]
        lines += [f"{len(phi_deg)} {len(theta_deg)}", "// >> Phi, Theta, Re(E_Theta), …"]
        lines += _rows(phi, theta, *parts)
    return _written(path, lines)


def write_cst_text(
    path, field, frequency_hz, quantity="E   ", unit="V/m", theta_deg=THETA_DEG, phi_deg=PHI_DEG
):
    theta, phi, *parts = _sampled(field, frequency_hz, theta_deg, phi_deg)
    scale = _db if "dB" in unit else np.sqrt if unit == "V/m" else np.abs
    powers = [abs(part) ** 2 for part in parts]
    columns = [theta, phi, scale(sum(powers))]
    for power, part in zip(powers, parts, strict=True):
        columns += [scale(power), np.angle(part, deg=True) % 360]
    titles = (
        f"Theta [deg.]  Phi   [deg.]  Abs({quantity})[{unit:6}]   Abs(Theta)[{unit:6}]  "
        f"Phase(Theta)[deg.]  Abs(Phi  )[{unit:6}]  Phase(Phi  )[deg.]  Ax.Ratio[      ]  "
    )
    return _written(path, [titles, "-" * 150, *_rows(*columns, 40 + 0 * theta)])


def write_cut(path, field, frequencies_hz, icomp=1, icut=1, theta_deg=THETA_DEG, phi_deg=PHI_DEG):
    """A set of cuts for each frequency. The components are projections on GRASP's unit vectors."""
    swept, constants = (theta_deg, phi_deg) if icut == 1 else (phi_deg, theta_deg)
    lines = []
    for frequency_hz in frequencies_hz:
        for constant in constants:
            grid = (swept, [constant]) if icut == 1 else ([constant], swept)
            _, phi, *parts = _sampled(field, frequency_hz, *grid)
            cos, sin = np.cos(np.radians(phi)), np.sin(np.radians(phi))
            co, cross = np.array([cos, -sin]), np.array([sin, cos])
            circular = (co - 1j * cross) / 2**0.5, (co + 1j * cross) / 2**0.5
            if icomp in (2, 3):
                units = circular if icomp == 2 else (co, cross)
                parts = [(np.array(parts) * unit.conj()).sum(axis=0) for unit in units]
            step = swept[1] - swept[0]
            lines += ["Field data in cuts"]
            lines += [f" {swept[0]:.10E} {step:.10E} {len(swept)} {constant:.3f} {icomp} {icut} 2"]
            lines += _rows(*parts)
    return _written(path, lines)
