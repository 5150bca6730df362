"""What happens when a part of a plan breaks: as a table for the terminal, and as sentences for the report."""

from collections.abc import Sequence

from dtdd.analysis._failures import Failure
from dtdd.core._text import Sheet, counted, left_out, printable, shown

_TITLE = "Failures, worst first"


def _count_of_critical(failures: Sequence[Failure]) -> str:
    critical = sum(bool(failure.cut_off) for failure in failures)
    return f"{critical:,} of the {len(failures):,} are single points of failure: they cut some UE off."


def _failure_row(failure: Failure) -> list[str]:
    mark = "~" if failure.is_estimate else ""
    rates = [
        f"{shown(before)} to {mark}{shown(after)}" if before is not None else "-"
        for before, after in ((failure.dl_before_mbps, failure.dl_mbps), (failure.ul_before_mbps, failure.ul_mbps))
    ]
    cut_off = ", ".join(printable(name, 18) for name in failure.cut_off[:3])
    if len(failure.cut_off) > 3:
        cut_off += ", ..."
    below_target = f"{len(failure.undecided):,}?" if failure.undecided else f"{len(failure.below_target):,}"
    counts = [f"{failure.ues_behind:,}", f"{len(failure.cut_off):,}", mark + below_target]
    return [printable(failure.station, 30), failure.kind, *counts, *rates, cut_off]


def failures_sheet(failures: Sequence[Failure], max_rows: int | None) -> Sheet:
    """What each failure does to the UEs behind it."""
    notes = [
        _count_of_critical(failures),
        "Each rate is the mean over the UEs behind the loss, before it and after rerouting.",
    ]
    if any(failure.is_estimate for failure in failures):
        notes.append("~ marks an estimate, which --exact-failures replaces with a schedule.")
    if any(failure.undecided for failure in failures):
        notes.append("? marks targets that may yet be met, as the search gave up; a higher --work-limit may settle it.")
    notes.append(left_out(len(failures), max_rows, "failures"))
    heads = ("at", "loss of", "UEs behind", "cut off", "below target", "DL Mb/s", "UL Mb/s", "who is cut off")
    rows = [_failure_row(failure) for failure in failures[:max_rows]]
    return Sheet(_TITLE, heads, rows, range(2, 7), " ".join(filter(None, notes)))


def _first_few(names: Sequence[str]) -> str:
    text = ", ".join(printable(name, 24) for name in names[:3])
    return text if len(names) <= 3 else f"{text} and {len(names) - 3:,} more"


def _fate_of_the_ues(failure: Failure) -> str:
    behind = failure.ues_behind
    cut_off = len(failure.cut_off)
    everyone = "the one UE behind it" if behind == 1 else f"all {behind:,} UEs behind it"
    if not behind:
        return "no UE is affected"
    if not cut_off:
        return f"{everyone} can take another way"
    who = everyone if cut_off == behind else f"{cut_off:,} of the {behind:,} UEs behind it"
    return f"{who} {'is' if cut_off == 1 else 'are'} cut off ({_first_few(failure.cut_off)})"


def failure_sentence(failure: Failure) -> str:
    """What one failure does, in words."""
    name = printable(failure.station, 40)
    sentences = [
        f"If {name} {'fails' if failure.kind == 'station' else 'loses its backhaul'}, {_fate_of_the_ues(failure)}."
    ]
    by_estimate = ", by an estimate" if failure.is_estimate else ""
    if failure.below_target:
        sentences.append(
            f"{counted(len(failure.below_target), 'UE')} would stay connected but miss a target{by_estimate}."
        )
    if failure.undecided:
        sentences.append(
            f"{counted(len(failure.undecided), 'UE')} may miss a target, as no schedule was found that meets all."
        )
    if failure.dl_mbps is not None and failure.dl_before_mbps and len(failure.cut_off) < failure.ues_behind:
        rates = f"{shown(failure.dl_before_mbps)} to {'about ' if failure.is_estimate else ''}{shown(failure.dl_mbps)}"
        sentences.append(f"The mean downlink rate behind it goes from {rates} Mb/s.")
    return " ".join(sentences)


def failure_sentences_sheet(failures: Sequence[Failure], max_rows: int) -> Sheet:
    """A sentence or two on each failure."""
    notes = [_count_of_critical(failures), left_out(len(failures), max_rows, "failures")]
    if any(failure.is_estimate for failure in failures):
        notes.append("--exact-failures replaces each estimate with a schedule.")
    rows = [(failure_sentence(failure),) for failure in failures[:max_rows]]
    return Sheet(_TITLE, rows=rows, note=" ".join(filter(None, notes)))
