"""Which of a site's meters a box, or a peer, stands for."""

from faultpin._errors import FaultpinError
from faultpin._site.model import Meter, Site


def chosen_meter(site: Site, name: str | None) -> Meter:
    """The first if no name is given."""
    if not site.meters:
        raise FaultpinError(f"site {site.name!r} has no meters")
    if name is not None and name not in site.meter_named:
        raise FaultpinError(f"site {site.name!r} has no meter {name!r}; it has {', '.join(site.meter_named)}")
    return site.meters[0] if name is None else site.meter_named[name]
