"""A reason to doubt a run."""

import attrs


@attrs.frozen
class Finding:
    kind: str
    """A fixed name, for programs."""
    subject: str
    """The series or parameter that it is about, if any."""
    headline: str
    evidence: str
    advice: str
