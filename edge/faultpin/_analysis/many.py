"""Any number of records in, their events out, with only a few records in memory at a time.

With a site each record is read twice: first to learn whose it is, and which others show the same fault.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

from faultpin._analysis.groups import events_of, labels_of
from faultpin._analysis.pairing import paired, two_ends_among
from faultpin._analysis.same_fault import Comparer, DifferentFaults, Signature
from faultpin._analysis.workers import Result, in_order
from faultpin._errors import FaultpinError, RecordError
from faultpin._event.model import Event
from faultpin._event.recurrence import Recurrences
from faultpin._event.revise import flagged
from faultpin._neural.networks import NeuralNets
from faultpin._records.inputs import Group, LabelledSnapshot, recording_of, snapshots_in, which_meter
from faultpin._records.ratios import Ratios
from faultpin._records.select import meter_shown_by
from faultpin._records.sources import NoRecord, Source, record_of
from faultpin._records.zips import OpenZips
from faultpin._site.model import Site

Bar = Callable[[str, int], Callable[[int], None]]
"""Takes what is being done and to how many records, and gives what is told of those done."""


@dataclass(frozen=True)
class Located:
    labels: tuple[str, ...]
    events: list[Event]


Outcome = Located | FaultpinError
_Task = list[Source] | LabelledSnapshot | FaultpinError


@dataclass(frozen=True, eq=False, slots=True)
class _Surveyed:
    signature: Signature | FaultpinError
    unknown_recorder: tuple[str, str] | None = None
    """Its station and device id, where neither these nor the user say which meter made it."""


@dataclass(eq=False)
class Locator:
    site: Site | None
    method: str
    networks: NeuralNets
    channels: Sequence[str | int] | None = None
    cores: int = 1
    bar: Bar = lambda label, total: lambda count: None
    ratios: Ratios | None = None
    _zips: OpenZips = field(default_factory=OpenZips)

    def outcomes(self, found: Iterable[Source | RecordError]) -> Iterator[Outcome]:
        """In the order of the inputs. What is passed over comes as a NoRecord."""
        listed, recurrences = list(found), Recurrences()
        with closing(self._zips):
            sources = [one for one in listed if isinstance(one, Source) and not one.is_snapshots]
            plan = self._plan(sources, self.site) if self.site and len(self.site.meters) > 1 else {}
            is_mixed = self._from_several_stations(sources)
            advance = self.bar("Locating", len(sources))
            for count, outcomes in in_order(self._do, self._tasks(listed, plan), self.cores):
                for outcome in outcomes:
                    if isinstance(outcome, Located):
                        events = (flagged(event, "meter_assumed") if is_mixed else event for event in outcome.events)
                        yield replace(outcome, events=list(map(recurrences.marked, events)))
                    else:
                        yield outcome
                advance(count)

    def _tasks(self, listed: list[Source | RecordError], plan: dict[Source, _Task]) -> Iterator[_Task]:
        for one in listed:
            if isinstance(one, RecordError):
                yield one
            elif one.is_snapshots:
                try:
                    yield from snapshots_in(one, self._zips, self.site)
                except FaultpinError as error:
                    yield error
            elif task := plan.get(one, [one]):
                yield task

    def _do(self, task: _Task) -> tuple[int, list[Outcome]]:
        """With how many records that was."""
        if isinstance(task, FaultpinError):
            return 0, [task]
        if isinstance(task, LabelledSnapshot):
            return 0, self._analyse(task)
        recordings = []
        errors: list[Outcome] = []
        for source in task:
            try:
                with record_of(source, self._zips) as record:
                    recordings.append(
                        recording_of(record, source.label, self.site, source.meter, self.channels, self.ratios)
                    )
            except FaultpinError as error:
                errors.append(error)
        return len(task), errors + (self._analyse(recordings) if recordings else [])

    def _analyse(self, group: Group) -> list[Outcome]:
        try:
            return [Located(labels_of(group), events_of(group, self.site, self.method, self.networks))]
        except DifferentFaults as error:
            assert isinstance(group, list)
            return [error, *(outcome for recording in group for outcome in self._analyse([recording]))]
        except Exception as cause:  # one odd record must not cost the rest
            return [_failure(" + ".join(labels_of(group)), cause)]

    def _from_several_stations(self, sources: list[Source]) -> bool:
        """On a site with one meter, which takes every record: whether some must be from another end."""
        unnamed = [source for source in sources if not source.meter]
        if self.site is None or len(self.site.meters) != 1 or len(unnamed) < 2:
            return False
        return len(set(self._each("Reading ", self._station, unnamed)) - {""}) > 1

    def _station(self, source: Source) -> str:
        assert self.site
        # An error is reported when its turn comes.
        with suppress(Exception), record_of(source, self._zips) as record:
            return "" if meter_shown_by(record, self.site) else record.station.strip().casefold()
        return ""

    def _survey(self, source: Source) -> _Surveyed:
        assert self.site
        recorder = None
        try:
            with record_of(source, self._zips) as record:
                if not (source.meter or meter_shown_by(record, self.site)):
                    recorder = record.station, record.device_id
                recording = recording_of(record, source.label, self.site, source.meter, self.channels, self.ratios)
            return _Surveyed(Signature.of(recording, self.site), recorder)
        except NoRecord as error:
            return _Surveyed(NoRecord(error.source, error.problems))
        except Exception as cause:
            return _Surveyed(_failure(source.label, cause), recorder)

    def _each(self, label: str, job: Callable[[Source], Result], sources: list[Source]) -> Iterator[Result]:
        advance = self.bar(label, len(sources))
        for result in in_order(job, sources, self.cores):
            yield result
            advance(1)

    def _plan(self, sources: list[Source], site: Site) -> dict[Source, _Task]:
        """Each event's records, under the first of them. The others have none."""
        named = {source.meter.strip().casefold() for source in sources if source.meter}
        if len(sources) == 1 or len(named) == len(sources):
            return {source: [] if number else sources for number, source in enumerate(sources)}
        comparer = Comparer(site, self.networks)
        surveyed = dict(zip(sources, self._each("Pairing ", self._survey, sources), strict=True))
        renamed = self._settle_unknown(surveyed, comparer)
        plan: dict[Source, _Task] = {}
        source_of: dict[Signature, Source] = {}
        for source, one in surveyed.items():
            plan[source] = one.signature if isinstance(one.signature, FaultpinError) else []
            if isinstance(one.signature, Signature):
                source_of[one.signature] = source
        numbers = {signature: number for number, signature in enumerate(source_of)}
        is_one_event = len({one.meter for one in source_of}) == len(source_of) and all(
            source.meter for source in source_of.values()
        )
        for group in [list(source_of)] if source_of and is_one_event else paired(list(source_of), comparer):
            members = [source_of[signature] for signature in sorted(group, key=numbers.__getitem__)]
            plan[members[0]] = [renamed.get(source, source) for source in members]
        return plan

    def _settle_unknown(self, surveyed: dict[Source, _Surveyed], comparer: Comparer) -> dict[Source, Source]:
        """Revises `surveyed` for the records that name no meter. Gives those for which one was worked out.

        They stay the first meter's if nothing speaks against it. Otherwise the user is asked.
        """
        site = comparer.site
        unknown = {source: one.unknown_recorder for source, one in surveyed.items() if one.unknown_recorder}
        known = _signatures(one for one in surveyed.values() if not one.unknown_recorder)
        free = [name for name in site.meter_named if name not in {one.meter for one in known}]
        if not unknown:
            return {}
        if len(set(unknown.values())) > 1:
            doubt = "the records come from more than one recorder"
        elif pair := two_ends_among(_signatures(surveyed[source] for source in unknown), comparer):
            doubt = f"{pair[0].label} and {pair[1].label} may be two ends of one fault"
        else:
            if len(free) == 1:
                renamed = {source: replace(source, meter=free[0]) for source in unknown}
                again = list(self._each("Pairing ", self._survey, list(renamed.values())))
                groups = paired([*known, *_signatures(again)], comparer)
                if any(comparer.fit_together(group) for group in groups if free[0] in {one.meter for one in group}):
                    surveyed.update(zip(renamed, again, strict=True))
                    return renamed
            if site.meters[0].name in free:
                return {}
            doubt = f"the records of meter {site.meters[0].name} come from another recorder"
        for source, recorder in unknown.items():
            surveyed[source] = _Surveyed(which_meter(source.label, recorder, site, doubt))
        return {}


def _signatures(surveyed: Iterable[_Surveyed]) -> list[Signature]:
    return [one.signature for one in surveyed if isinstance(one.signature, Signature)]


def _failure(label: str, cause: Exception) -> FaultpinError:
    if isinstance(cause, RecordError):
        # A new one, whose traceback does not keep the samples in memory.
        return RecordError(cause.source, cause.problems)
    return RecordError(label, str(cause) if isinstance(cause, FaultpinError) else f"its analysis failed: {cause!r}")
