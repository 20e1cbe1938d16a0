"""A notebook's verdicts on the paper's results, and its headline numbers.

Both are displayed as text, which nbval checks, and ride along as output metadata, from which
`fpsketch reproduce` builds the ledger and `fpsketch sweep` its table.
"""

from dataclasses import asdict, dataclass, field
from numbers import Integral
from typing import Any

from IPython.display import display

HOLDS = "holds"
REPAIRED = "holds with a repair"
FAILS = "fails as printed"
NOT_REACHED = "not reached at these sizes"


@dataclass(frozen=True)
class Verdict:
    result: str  # under the paper's number, such as "Lemma 4"
    part: str  # which part of it, such as "accuracy"
    status: str
    evidence: str
    code: str  # the module that implements it, such as "fpsketch.paper.randf2"
    numbers: dict[str, float] = field(default_factory=dict)


def judge(
    result: str,
    part: str,
    passed: bool,
    evidence: str,
    *,
    code: str,
    repair: str = "",
    asymptotic: bool = False,
    **numbers: float,
) -> Verdict:
    """The verdict that follows from a check.

    `repair` says what was changed from the printed text before the check was made. An
    `asymptotic` claim cannot be refuted at one size, so a failed check leaves it not reached.

    >>> judge("Lemma 20", "first inequality", 2 > 1, "on a grid", code="fpsketch.paper").status
    'holds'
    """
    if passed:
        status = REPAIRED if repair else HOLDS
    else:
        status = NOT_REACHED if asymptotic else FAILS
    evidence = f"{evidence} Repair: {repair}" if repair else evidence
    return Verdict(result, part, status, evidence, code, _rounded(numbers))


def report(*verdicts: Verdict) -> None:
    """Display verdicts."""
    lines = [f"- **{v.result}, {v.part}: {v.status}.** {v.evidence}" for v in verdicts]
    _publish("\n".join(lines), {"verdicts": [asdict(v) for v in verdicts]})


def headline(**numbers: float) -> None:
    """Display the main numbers of a notebook that judges no result."""
    rounded = _rounded(numbers)
    lines = [f"- {name.replace('_', ' ')}: **{value:,.10g}**" for name, value in rounded.items()]
    _publish("\n".join(lines), {"numbers": rounded})


def _rounded(numbers: dict[str, float]) -> dict[str, float]:
    # The last digits of a float may depend on the processor.
    return {
        name: float(value if isinstance(value, Integral) else f"{value:.4g}")
        for name, value in numbers.items()
    }


def _publish(text: str, record: dict[str, Any]) -> None:
    display({"text/markdown": text, "text/plain": text}, raw=True, metadata={"fpsketch": record})
