"""The closed orbit of the ThomX lattice for given currents."""

import contextlib
import io
import warnings
from collections.abc import Mapping
from importlib.resources import files

import numpy
from numpy.typing import NDArray

from dante.demo import plant_files

with contextlib.redirect_stdout(io.StringIO()):  # it remarks on plotting, which the demo does not use
    import at

MISALIGNMENT = 30e-6  # metres, RMS, of each quadrupole in each plane
APERTURE = (20e-3, 14e-3)  # half widths in metres


def misalignments(seed: int) -> NDArray[numpy.float64]:
    """The horizontal and vertical offset of each quadrupole."""
    return numpy.random.default_rng(seed).normal(0, MISALIGNMENT, (len(plant_files.QUADRUPOLES), 2))


class Optics:
    def __init__(self, seed: int) -> None:
        self._ring = at.load_lattice(str(files("machine_data") / "thomx.m")).disable_6d(copy=True).deepcopy()
        self._multipoles = {}
        for names, kind, order in (
            (plant_files.QUADRUPOLES, at.Quadrupole, 1),
            (plant_files.SEXTUPOLES, at.Sextupole, 2),
        ):
            for name, magnet in zip(names, self._ring[kind], strict=True):
                self._multipoles[name] = (
                    magnet,
                    order,
                    magnet.PolynomB[order] / plant_files.NOMINAL_AMPERES[magnet.FamName],
                )
        for magnet, (x, y) in zip(self._ring[at.Quadrupole], misalignments(seed), strict=True):
            at.shift_elem(magnet, x, y)
        self._correctors = {
            name: (magnet, plane)
            for plane, (names, family) in enumerate(((plant_files.HORIZONTAL, "HCOR"), (plant_files.VERTICAL, "VCOR")))
            for name, magnet in zip(names, self._ring[family], strict=True)
        }
        self._monitors = self._ring.get_uint32_index(at.Monitor)

    def closed_orbit(self, currents: Mapping[str, float]) -> NDArray[numpy.float64] | None:
        """x and y at each monitor, in metres. None if the optics are unstable or the orbit leaves the chamber."""
        for name, (magnet, order, per_ampere) in self._multipoles.items():
            magnet.PolynomB[order] = per_ampere * currents[name]
        for name, (magnet, plane) in self._correctors.items():
            magnet.KickAngle[plane] = plant_files.KICK_PER_AMPERE * currents[name]
        with warnings.catch_warnings(record=True) as complaints, numpy.errstate(all="ignore"):
            warnings.simplefilter("always", at.AtWarning)
            try:
                start, orbit = self._ring.find_orbit4(refpts=self._monitors)
                one_turn, _ = self._ring.find_m44(orbit=start)
                growth = numpy.abs(numpy.linalg.eigvals(one_turn)).max()
            except (numpy.linalg.LinAlgError, ValueError):  # there is no closed orbit
                return None
        positions: NDArray[numpy.float64] = orbit[:, [0, 2]]
        unconverged = any(issubclass(each.category, at.AtWarning) for each in complaints)
        return positions if not unconverged and growth < 1.001 and (numpy.abs(positions) < APERTURE).all() else None
