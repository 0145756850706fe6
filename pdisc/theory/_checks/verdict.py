"""What a check answers."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from pdisc._formula.printing import latex_table, text_table
from pdisc._runtime.pickling import PublicCall

IDENTITY = "an identity"  # the one method that is a proof
# Each value is words, a formula, or a dict or list of those, as suits the claim.
Counterexample: TypeAlias = dict[str, Any]


@dataclass(frozen=True, repr=False)
class Verdict:
    """The answer of a check, true or false in an ``if``.

    Attributes
    ----------
    holds : bool
    claim : str
        What was checked.
    method : str
        How the answer was reached: an identity, or arithmetic at so many random points.
    counterexample : dict or None
        When the claim is false, the values at which it fails, such as ``"point"`` and
        ``"element"``, and what went wrong there.

    Examples
    --------
    >>> import pdisc
    >>> verdict = pdisc.groups.lie.is_invariant("u_y/u")
    >>> bool(verdict), verdict.method
    (True, 'an identity')
    """

    holds: bool
    claim: str
    method: str
    counterexample: Counterexample | None = None

    def __bool__(self) -> bool:
        return self.holds

    def __reduce__(self) -> tuple[object, ...]:
        return PublicCall("Verdict"), (self.holds, self.claim, self.method, self.counterexample)

    def _title(self) -> str:
        return f"{self.holds}: {self.claim} (by {self.method})"

    def __repr__(self) -> str:
        return text_table(self._title(), (self.counterexample or {}).items())

    def _repr_latex_(self) -> str:
        return latex_table(self._title(), (self.counterexample or {}).items())
