"""The published AR experiment on line500, with and without what our study adds to it. Prints a JSON object a row.

The paper has 14,350 cases there: 205 places, ten types and seven angles. It does not vary the resistance or say which
it took, and it mentions no anti-alias filter.
"""

import argparse
import json
from pathlib import Path

from faultpin._site.load import load_site
from faultpin._site.model import AntiAlias
from faultpin_models._training.published import published_faults, reproduce

_CASES = 14_350
_RESISTANCE_OHM = 1.0
_FILTERS = {"none": AntiAlias(order=1, cutoff_hz=1e5), "600 Hz": AntiAlias()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--json", action="store_true", help="as the other benchmarks take it; the output is JSON anyway"
    )
    seed = parser.parse_args().seed
    site = load_site(Path(__file__).parents[1] / "examples" / "sites" / "line500.toml")
    faults = published_faults(site, site.meters[0], _CASES, (_RESISTANCE_OHM,))
    for name, anti_alias in _FILTERS.items():
        found = reproduce(site, site.meters[0], faults, seed, lambda done: None, anti_alias)
        print(json.dumps({"filter": name} | found), flush=True)


if __name__ == "__main__":
    main()
