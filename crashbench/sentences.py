"""What a result says, in a sentence or two."""

from typing import Any

from crashbench.text import lower_text, upper_text


def in_words(result: Any) -> str:
    case = result._case
    what = "a model that misfits the data by" if case.data else "an input that peaks at"
    if result.status == "no-crash":
        return f"Proven: no crash comes from {what} {lower_text(result.lower)} or less."
    if result.status == "inconsistent":
        return "The bounds contradict each other, so neither can be trusted."
    parts = (
        [] if result.lower is None else [f"Proven: no crash comes from {what} less than {lower_text(result.lower)}."]
    )
    if (route := result._route) is not None:
        involved = sorted(set().union(*(member.involved for member in case.unsafe)) - {0})
        place = ", ".join(f"{case.names[i - 1]} = {route.states[-1, i - 1]:.4g}" for i in involved[:4]) + ", …" * (
            len(involved) > 4
        )
        verb = "crashes" if result.upper_proven else "seems to crash, which is not proven,"
        subject = "One at" if parts else what.capitalize()
        parts.append(
            f"{subject} {upper_text(result.upper)} {verb} at t = {route.times[-1]:.4g}"
            + f", where {place}" * bool(place)
            + "."
        )
    if parts and case.data and case.data.time and not case.discrete:
        parts.append("The misfit includes the trapezoid rule's error between rows.")
    return " ".join(parts)
