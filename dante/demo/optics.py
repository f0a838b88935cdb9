"""Computing the closed orbit of the ThomX lattice for given currents, with accelerator-toolbox."""

import contextlib
import io
import warnings
from collections.abc import Mapping
from importlib.resources import files

import numpy
from numpy.typing import NDArray

from dante.demo import devices

with contextlib.redirect_stdout(io.StringIO()):  # it remarks on plotting, which the demo does not use
    import at

MISALIGNMENT = 30e-6  # metres, RMS, of each quadrupole in each plane
APERTURE = (20e-3, 14e-3)  # half widths in metres


def misalignments(seed: int) -> NDArray[numpy.float64]:
    """Return the horizontal and the vertical offset of each quadrupole, in metres."""
    return numpy.random.default_rng(seed).normal(0, MISALIGNMENT, (len(devices.QUADRUPOLES), 2))


class Optics:
    """The lattice, with its quadrupoles misaligned at random by `seed`, and its magnets by their element names."""

    def __init__(self, seed: int) -> None:
        self._ring = at.load_lattice(str(files("machine_data") / "thomx.m")).disable_6d(copy=True).deepcopy()
        self._multipoles = {}
        for names, kind, order in ((devices.QUADRUPOLES, at.Quadrupole, 1), (devices.SEXTUPOLES, at.Sextupole, 2)):
            for name, magnet in zip(names, self._ring[kind], strict=True):
                per_ampere = magnet.PolynomB[order] / devices.NOMINAL_AMPERES[magnet.FamName]
                self._multipoles[name] = (magnet, order, per_ampere)
        for magnet, (x, y) in zip(self._ring[at.Quadrupole], misalignments(seed), strict=True):
            at.shift_elem(magnet, x, y)
        self._correctors = {
            name: (magnet, plane)
            for plane, (names, family) in enumerate(((devices.HORIZONTAL, "HCOR"), (devices.VERTICAL, "VCOR")))
            for name, magnet in zip(names, self._ring[family], strict=True)
        }
        self._monitors = self._ring.get_uint32_index(at.Monitor)

    def closed_orbit(self, currents: Mapping[str, float]) -> NDArray[numpy.float64] | None:
        """Return x and y at each monitor, in metres. None if the optics are unstable or the orbit hits the wall."""
        for name, (magnet, order, per_ampere) in self._multipoles.items():
            magnet.PolynomB[order] = per_ampere * currents[name]
        for name, (magnet, plane) in self._correctors.items():
            magnet.KickAngle[plane] = devices.KICK_PER_AMPERE * currents[name]
        with warnings.catch_warnings(record=True) as caught, numpy.errstate(all="ignore"):
            warnings.simplefilter("always", at.AtWarning)
            try:
                start, orbit = self._ring.find_orbit4(refpts=self._monitors)
                one_turn, _ = self._ring.find_m44(orbit=start)
                growth = numpy.abs(numpy.linalg.eigvals(one_turn)).max()
            except (numpy.linalg.LinAlgError, ValueError):  # there is no closed orbit
                return None
        positions: NDArray[numpy.float64] = orbit[:, [0, 2]]
        unconverged = any(issubclass(warning.category, at.AtWarning) for warning in caught)
        is_stable = growth < 1.001 and not unconverged  # the amplitude's growth in one turn, with a margin for rounding
        return positions if is_stable and (numpy.abs(positions) < APERTURE).all() else None
