"""TauP's own ray samples, sorted into the branches that IASPEI's phase names mean.

TauP's Pn is a head wave only, its Pg takes in the lower crust, and it has no Pb. So the direct
waves, up-going and down-going, are divided here by the layer in which they are deepest.
"""

import contextlib
import io
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from obspy.taup.seismic_phase import SeismicPhase
from obspy.taup.tau_model import TauModel
from obspy.taup.taup_create import TauPCreate
from obspy.taup.velocity_model import VelocityModel

from bayesloc.exceptions import InputError
from bayesloc.geodesy import EARTH_RADIUS_KM
from bayesloc.traveltime import cache
from bayesloc.traveltime.model import HIGHEST_GROUND_KM, MAXIMUM_DEPTH_KM
from bayesloc.traveltime.water import water_layers

# Phases other than the direct waves, with TauP's name for each.
LATER_PHASES = {
    "Pdif": "Pdiff", "pP": "pP", "sP": "sP", "PcP": "PcP", "PP": "PP", "PKPdf": "PKIKP",
    "PKPbc": "PKP", "PKPab": "PKP", "PKiKP": "PKiKP", "Sdif": "Sdiff", "sS": "sS",
    "SKSac": "SKS", "ScS": "ScS", "SS": "SS",
}  # fmt: skip
_TURNING_IN_MANTLE = ("pP", "sP", "PP", "sS", "SS")
LG_VELOCITY = 3.5
_UPPER_MANTLE_KM = 410.0
# An interface above this depth is the base of the sediments, not the Conrad.
_SEDIMENTS_KM = 8.0
_OFF_INTERFACE_KM = 1e-3


def _solid_earth(velocities: VelocityModel) -> tuple[VelocityModel, tuple[float, float]]:
    """The model beneath its sea; and that sea's depth and speed of sound, or zeros."""
    layers = velocities.layers
    count = water_layers(layers["top_p_velocity"], layers["top_s_velocity"])
    if not count:
        return velocities, (0.0, 0.0)
    floor_km, rock = float(layers["top_depth"][count]), layers[count:].copy()
    rock["top_depth"] -= floor_km
    rock["bot_depth"] -= floor_km
    radius = float(rock["bot_depth"][-1])
    boundaries = (velocities.moho_depth, velocities.cmb_depth, velocities.iocb_depth)
    moho, core, inner_core = (max(depth - floor_km, 0.0) for depth in boundaries)
    solid = VelocityModel(
        velocities.model_name, radius, 0.0, radius, moho, core, inner_core, True, rock
    )
    return solid, (floor_km, float(layers["top_p_velocity"][:count].mean()))


def _load(name: str, folder: Path) -> tuple[Any, tuple[float, float]]:
    """The TauP model, and its sea as `_solid_earth` gives it."""
    if not Path(name).suffix:
        return TauModel.from_file(name, cache=False), (0.0, 0.0)
    path = folder / "taup.npz"
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            creator = TauPCreate(name, None)
            velocities, sea = _solid_earth(creator.load_velocity_model())
            with contextlib.suppress(Exception):
                return TauModel.from_file(str(path), cache=False), sea
            model = creator.create_tau_model(velocities)
    except Exception as error:  # TauP raises a dozen kinds for a malformed file.
        raise InputError(f"TauP cannot use this model: {error}", name) from error
    with cache.writing(path) as partial:
        model.serialize(str(partial))
    return TauModel.from_file(str(path), cache=False), sea


class RaySource:
    """A TauP model, with the depths it is tabulated at and the boundaries that name its rays.

    Its depths count from the sea floor, if it has one.
    """

    def __init__(self, name: str, folder: Path) -> None:
        self.model, self._sea = _load(name, folder)
        self._velocities = self.model.s_mod.v_mod
        if abs((end_km := self.model.radius_of_planet + self._sea[0]) - EARTH_RADIUS_KM) > 1:
            cause = f"the model ends at {end_km:g} km, not the Earth's centre"
            raise InputError(f"{cause}; give a local model as velocity.csv", name)
        top = self._velocities.layers[0]
        self.surface_velocity = {"P": top["top_p_velocity"], "S": top["top_s_velocity"]}
        if self.surface_velocity["S"] <= 0:
            raise InputError("the top layer has no S velocity, but is not water of 1.5 km/s", name)
        jumps = self._velocities.get_discontinuity_depths()
        self.moho_km = float(self.model.moho_depth)
        crustal = jumps[(jumps > _SEDIMENTS_KM) & (jumps < self.moho_km)]
        self.conrad_km = float(crustal[-1]) if len(crustal) else self.moho_km
        nearest = jumps[np.abs(jumps - _UPPER_MANTLE_KM).argmin()]
        self.lid_base_km = nearest if abs(nearest - _UPPER_MANTLE_KM) < 60 else _UPPER_MANTLE_KM
        self.depths_km, self.probes_km = _depth_nodes(np.append(jumps, self.lid_base_km))
        self._at_depth: dict[float, Any] = {}
        self._fans: dict[tuple[str, float], np.ndarray] = {}
        self._edges = {wave: self._branch_edges(wave) for wave in "PS"}

    def outline(self) -> dict[str, np.ndarray]:
        """The depth nodes, the labels that exist in this model, and its sea."""
        ends = ["g"] * (self.moho_km > 0) + ["b"] * (self.conrad_km < self.moho_km) + ["n", ""]
        later = [label for label in LATER_PHASES if self.branches(label, _OFF_INTERFACE_KM)]
        labels = [wave + end for wave in "PS" for end in ends] + later + ["Lg"]
        return {"depths_km": self.depths_km, "phases": np.array(labels), "sea": np.array(self._sea)}

    def fan(self, name: str, depth_km: float) -> np.ndarray:
        """Rays (km, s, s/km) of a TauP phase name, from the flattest to the steepest."""
        if (name, depth_km) not in self._fans:
            if depth_km not in self._at_depth:
                self._at_depth[depth_km] = self.model.depth_correct(depth_km)
            phase = SeismicPhase(name, self._at_depth[depth_km])
            rays = np.zeros((0, 3))
            if phase.dist is not None and len(phase.dist):
                rays = np.column_stack([phase.dist, phase.time, phase.ray_param])
            self._fans[name, depth_km] = rays * [EARTH_RADIUS_KM, 1, 1 / EARTH_RADIUS_KM]
        return self._fans[name, depth_km]

    def _grazing(self, wave: str, depth_km: float) -> float:
        """Slowness at the surface of the ray that is horizontal just above a depth."""
        if depth_km <= 0:
            return np.inf
        velocity = self._velocities.evaluate_above(depth_km, wave)[0]
        return float((self.model.radius_of_planet - depth_km) / EARTH_RADIUS_KM / velocity)

    def _branch_edges(self, wave: str) -> np.ndarray:
        """Falling slownesses that part the branches: the far cusps, and the named boundaries."""
        distance, _, slowness = self.fan(wave, 0.0).T
        step = np.diff(distance)
        cusps = slowness[1:-1][(step[:-1] > 0) & (step[1:] < 0)]
        named = [self._grazing(wave, z) for z in (self.conrad_km, self.moho_km, self.lid_base_km)]
        return np.unique(np.round([np.inf, 0.0, *named, *cusps], 11))[::-1]

    def branches(self, label: str, depth_km: float) -> dict[int, np.ndarray]:
        """The rays of each branch of a label, under keys that mean the same at every depth."""
        if label == "Lg":
            crustal = depth_km <= (self.moho_km or self.lid_base_km)
            return {0: np.array([[0, 0, 1 / LG_VELOCITY]])} if crustal else {}
        if label in LATER_PHASES:
            rays = self.fan(LATER_PHASES[label], max(depth_km, _OFF_INTERFACE_KM))
            if label in _TURNING_IN_MANTLE:
                return self._split(label[-1], rays)
            if label in ("PKPab", "PKPbc") and len(rays):
                caustic = rays[:, 0].argmin()
                rays = rays[: caustic + 1] if label == "PKPab" else rays[caustic:]
            return {0: rays} if len(rays) > 1 else {}
        wave = label[0]
        branches = self._split(wave, self.fan(wave, depth_km))
        if depth_km > 0:
            rising = self.fan(wave.lower(), depth_km)[::-1]
            own = int(np.sum(self._edges[wave] > rising[:, 2].max() + 1e-10)) - 1
            branches[own] = np.vstack([rising, branches.get(own, rising[:0])])
        if label[1:] == "1":
            return branches
        bounds = [0.0, self.conrad_km, self.moho_km, self.lid_base_km, self.model.cmb_depth]
        layer = ["g", "b", "n", ""].index(label[1:])
        flattest, steepest = (self._grazing(wave, z) for z in bounds[layer : layer + 2])
        edges = self._edges[wave]
        return {
            key: rays
            for key, rays in branches.items()
            if edges[key] <= flattest + 1e-10 and edges[key] > steepest + 1e-10
        }

    def _split(self, wave: str, rays: np.ndarray) -> dict[int, np.ndarray]:
        parts = {
            key: rays[(rays[:, 2] <= upper + 1e-10) & (rays[:, 2] >= lower - 1e-10)]
            for key, (upper, lower) in enumerate(pairwise(self._edges[wave]))
        }
        return {key: part for key, part in parts.items() if len(part) > 1}


def _depth_nodes(interfaces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Depth nodes, doubled at interfaces, and the depths just inside each layer they sample."""
    inside = np.unique(interfaces[(interfaces > 0) & (interfaces < MAXIMUM_DEPTH_KM)])
    nodes = [np.array([HIGHEST_GROUND_KM, -6.0, -4.0, -2.0])]
    probes = nodes.copy()
    for top, bottom in pairwise([0.0, *inside, MAXIMUM_DEPTH_KM]):
        layer = [top]
        while layer[-1] < bottom:
            # Fine below an interface, where a rising ray turns into a head wave.
            layer.append(
                layer[-1] + min(1 + top / 100 + (layer[-1] - top) / 2, 2.5 + layer[-1] / 20, 12)
            )
        scaled = np.interp(layer, [top, layer[-1]], [top, bottom])
        nodes.append(scaled)
        probes.append(
            np.clip(scaled, top + _OFF_INTERFACE_KM * (top > 0), bottom - _OFF_INTERFACE_KM)
        )
    return np.concatenate(nodes), np.concatenate(probes)
