"""Train the neural networks for one meter of a site, on simulated faults."""

import argparse
import json
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from faultpin._cli.output import Progress, print_json, print_text
from faultpin._errors import FaultpinError, import_extra

if TYPE_CHECKING:
    from faultpin._site.model import Meter, Site
    from faultpin_models._training.train import Trained

_DEFAULT_CASES = 16_000
_CASES = range(400, 1_000_001)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--site", type=Path, help="the site file")
    what.add_argument("--general", action="store_true", help="train the classifier for any site, on random networks")
    what.add_argument("--shapes", action="store_true", help="train the network that tells an arc from a load")
    parser.add_argument("--meter", help="a meter with a line (default: the first)")
    parser.add_argument("--out", type=Path, default=Path("networks"), help="the folder to write (default: %(default)s)")
    parser.add_argument("--cases", type=int, default=_DEFAULT_CASES, help="faults to simulate (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--study",
        action="store_true",
        help="also measure what the autoregressive coefficients add, and repeat the published experiment",
    )


def run(args: argparse.Namespace) -> int:
    from faultpin._site.load import load_site

    if args.cases not in _CASES:
        raise FaultpinError(f"--cases must lie between {_CASES[0]} and {_CASES[-1]}, not {args.cases}")
    if args.seed < 0:
        raise FaultpinError("--seed must be 0 or more")
    if not args.site and (args.meter or args.study):
        raise FaultpinError("--meter and --study go with --site")
    # Whatever can go wrong should do so now, and not after ten minutes' work.
    import_extra("onnx", "train")
    site = load_site(args.site) if args.site else None
    meter = _chosen_meter(site, args.meter) if site else None
    _claim_folder(args.out, site, meter, shapes=args.shapes)
    started_s = time.monotonic()
    trained = _train(args, site, meter)
    trained.card["cases"] = args.cases
    trained.write(args.out)
    if args.json:
        print_json({"folder": str(args.out), "seconds": round(time.monotonic() - started_s, 1), "card": trained.card})
    else:
        print_text(_summary(trained.card, args.out))
    return 0


def _train(args: argparse.Namespace, site: "Site | None", meter: "Meter | None") -> "Trained":
    from faultpin_hil._simulator.recording import full_scales
    from faultpin_models._training.examples import make_examples
    from faultpin_models._training.general_draws import draw_anywhere
    from faultpin_models._training.published import published_faults, reproduce
    from faultpin_models._training.shapes import SHAPE_EPOCHS, make_shape_examples, train_shapes
    from faultpin_models._training.site_draws import RECORDS_PER_DRAW, SiteDraw, records_per_draw
    from faultpin_models._training.train import GENERAL_EPOCHS, site_epochs, train_general, train_site

    if args.shapes:
        examples_by_draw = make_shape_examples(args.cases, args.seed, Progress("Simulating", args.cases).advance)
        return train_shapes(*examples_by_draw, args.seed, Progress("Training  ", SHAPE_EPOCHS).advance)
    each = records_per_draw(site, args.cases) if site else RECORDS_PER_DRAW
    draw = SiteDraw(site, meter, full_scales(site)[meter.name], each) if site and meter else draw_anywhere
    bar = Progress("Simulating", args.cases // each * each)
    examples = make_examples(draw, args.cases // each, args.seed, lambda draws: bar.advance(draws * each))
    if site is None or meter is None:
        return train_general(examples, args.seed, Progress("Training  ", GENERAL_EPOCHS).advance)
    advance = Progress("Training  ", site_epochs(ablation=args.study)).advance
    trained = train_site(site, meter, examples, args.seed, advance, ablation=args.study)
    if args.study:
        faults = published_faults(site, meter, 2 * args.cases)
        advance = Progress("Published ", len(faults)).advance
        trained.card["published_experiment"] = reproduce(site, meter, faults, args.seed, advance)
    return trained


def _chosen_meter(site: "Site", name: str | None) -> "Meter":
    usable = {meter.name: meter for meter in site.meters if meter.line}
    if not usable:
        raise FaultpinError(f"{site.name} has no meter with a line, and the networks need currents")
    if name is not None and name not in usable:
        raise FaultpinError(f"--meter must be one of {', '.join(usable)}, not {name!r}")
    return usable[name or next(iter(usable))]


def _claim_folder(folder: Path, site: "Site | None", meter: "Meter | None", *, shapes: bool) -> None:
    """Makes the folder. Training again replaces a meter's networks, but never those of another meter."""
    from faultpin._neural.card import CARD_NAME

    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    try:
        card = json.loads((folder / CARD_NAME).read_bytes())
        owner = card.get("site"), card.get("meter"), "shapes" in card
    except (FileNotFoundError, ValueError, AttributeError):
        return
    if owner != (site and site.name, meter and meter.name, shapes):
        held = f"the networks of meter {owner[1]!r} of site {owner[0]!r}" if owner[0] else "a general classifier"
        held = "the network of shapes" if owner[2] else held
        raise FaultpinError(f"{folder} holds {held}: give another folder with --out")


def _summary(card: dict[str, Any], folder: Path) -> str:
    if "shapes" in card:
        return _shapes_summary(card, folder)
    rows = [f"{'On held-out faults':<30}{'right type':>11}{'mean error':>14}{'in interval':>13}"]
    for method, results in card["held_out"].items():
        for tier in ("clean", "rough"):
            if found := results.get(tier):
                row = f"{method + ', ' + tier:<30}{found['right_type_percent']:>10.1f}%"
                if "mean_error_km" in found:
                    row += f"{found['mean_error_km']:>11.3f} km{found['covered_percent']:>12.0f}%"
                rows.append(row)
    if found := card.get("published_experiment"):
        rows.append(
            f"{'the published experiment':<30}{found['right_type_percent']:>10.1f}%{found['mean_error_km']:>11.3f} km"
        )
    use = f" Use them with --networks {folder}" if "site" in card else ""
    return "\n".join([*rows, f"Wrote the networks and their card to {folder}.{use}"])


def _shapes_summary(card: dict[str, Any], folder: Path) -> str:
    rows = [f"{'On held-out feeders':<22}{'right shape':>12}{'arcs found':>12}{'false arcs':>12}"]
    for inputs, found in card["held_out"].items():
        keys = ("right_percent", "arcs_found_percent", "false_arcs_percent")
        rows.append(f"{inputs:<22}" + "".join(f"{found[key]:>11.2f}%" for key in keys))
    return "\n".join([*rows, f"Wrote the network and its card to {folder}."])
