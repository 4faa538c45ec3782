"""Suits a bulletin and a travel-time model to each other, for every command that locates."""

from bayesloc.api.flat_range import within_flat_range
from bayesloc.api.hydrophones import with_hydrophones
from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.leastsq.reach import reaching_events, with_stated_depths
from bayesloc.settings import OriginSettings
from bayesloc.traveltime.model import TravelTimeModel


def adapt(
    bulletin: Bulletin,
    model: TravelTimeModel,
    origins: OriginSettings,
    fix_depth_km: float | None = None,
) -> tuple[Bulletin, TravelTimeModel]:
    """The bulletin less what the model cannot serve, and the model that serves all the rest.

    Nothing in it is random, and an adapted bulletin stays as it is, so a resumed run may call it.
    """
    if not model.is_global:
        bulletin = within_flat_range(bulletin, model)
    if origins.topography is not None:
        from bayesloc.io.earth.topography import read_topography

        model = model.scoped(topography=read_topography(origins.topography, bulletin))
    bulletin = with_hydrophones(bulletin, model)
    bounds = (origins.min_depth_km, origins.max_depth_km)
    model = with_stated_depths(model, bulletin, *bounds, fix_depth_km)
    deepest_km = origins.max_depth_km if fix_depth_km is None else fix_depth_km
    return bulletin, reaching_events(model, bulletin, deepest_km)
