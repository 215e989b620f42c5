"""What a check has to say."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Defect:
    kind: str
    message: str
    change: str


@dataclass
class CheckResult:
    findings: list[Defect] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What is unusual but may be right, and what could not be checked."""

    def add(self, kind: str, message: str, change: str) -> None:
        self.findings.append(Defect(kind, message, change))
