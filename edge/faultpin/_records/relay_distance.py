"""The distance that the relay itself worked out, from the free text of its header."""

import re

from faultpin._records.record import RelayDistance

HEADER_CHARACTERS = 2**20
_NUMBER = r"(-?\d{1,6}(?:[.,]\d{1,9})?)(?![\d/:]|[.,]\d)"
_UNIT = r"(km|км|mi(?:les?)?|%)(?![a-z])"
_FAULT_WORDS = (
    r"fault[ _]?(?:location|distance|loc)|distance to fault|fehlerort|dist[aâ]ncia (?:de|da|a la) fal\w{2,3}"
    r"|расстояние до (?:места )?(?:кз|повреждения)|故障测距|测距结果|故障距离|测距"
)
_FORMS = tuple(
    re.compile(form, re.IGNORECASE)
    for form in (
        rf'(?:{_FAULT_WORDS})(?:</name>\s{{0,20}}<value>|[ \t:：=,"]{{1,20}}){_NUMBER}[ (]{{0,2}}(?:{_UNIT})?',
        rf"fault location\n[^\n]{{0,200}}?, {_NUMBER} ?{_UNIT}",  # under it, a row for each line
        # A bare "Location" is also where the recorder stands, so it counts only after the kind of event.
        rf"\bEVENT *[:=][\s\S]{{0,200}}?\bLOCATION *[:=] *(?:{_NUMBER}[ (]{{0,2}}(?:{_UNIT})?|\$)",
    )
)
_LENGTH_UNIT = re.compile(r'\bLLUNIT[ :=,"]{1,12}(km|mi)', re.IGNORECASE)
_UNITS = {"km": "km", "км": "km", "mi": "mi", "%": "%"}


def relay_distance(header: str) -> RelayDistance | None:
    header = header[:HEADER_CHARACTERS]
    match = next(filter(None, (form.search(header) for form in _FORMS)), None)
    if not match or not match[1]:
        return None
    setting = _LENGTH_UNIT.search(header)
    unit = match[2] or (setting[1] if setting else "")
    return RelayDistance(float(match[1].replace(",", ".")), _UNITS.get(unit[:2].lower()))
