"""Reports a batch as it runs, and sums it up."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ecgz.cli.console import progress_bar, say, say_error, say_warning
from ecgz.core.errors import OptionError
from ecgz.core.names import counted, some_files
from ecgz.jobs.outcome import Outcome


@dataclass
class Tally:
    quiet: bool
    done: int = 0
    failed: int = 0
    skipped: int = 0
    replaced: int = 0
    incomplete: int = 0
    bytes_in: int = 0
    bytes_out: int = 0
    misused: bool = False
    copied: list[str] = field(default_factory=list)

    def follow(self, outcomes: Iterable[Outcome], total: int) -> Iterator[Outcome]:
        """Passes on the outcomes that did their work."""
        with progress_bar(total, "record", self.quiet) as bar:
            for outcome in outcomes:
                for warning in outcome.warnings:
                    say_warning(outcome.source, warning)
                if outcome.error:
                    say_error(str(outcome.error))
                    self.failed += 1
                    self.misused |= isinstance(outcome.error, OptionError)
                elif not outcome.is_record:
                    self.copied += [path.name for path in outcome.written]
                    self.incomplete += outcome.incomplete
                    continue
                elif outcome.skipped:
                    self.skipped += 1
                else:
                    self.done += 1
                    self.replaced += outcome.replaced
                    self.incomplete += outcome.incomplete
                    self.bytes_in += outcome.bytes_in
                    self.bytes_out += outcome.bytes_out
                    yield outcome
                if bar is not None:
                    bar.update()

    def finish(self, verb: str, passed_over: Sequence[str], detail: str = "") -> int:
        """Prints the summary, and returns the exit status."""
        parts = [f"{verb} {counted(self.done, 'record')}{detail if self.done else ''}"]
        if self.replaced:
            parts.append(f"replaced {counted(self.replaced, 'older record')}")
        if self.copied:
            parts.append(f"copied {counted(len(self.copied), 'file')} ({some_files(self.copied)})")
        if self.skipped:
            parts.append(f"{self.skipped:,} done before")
        if self.failed:
            parts.append(f"{self.failed:,} failed")
        if passed_over:
            count = counted(len(passed_over), "file")
            parts.append(f"passed over {count} ({some_files(passed_over)})")
        # A lone failure has had its one line.
        if not self.quiet and (self.done or self.failed != 1 or len(parts) > 2):
            say("; ".join(parts))
        return 2 if self.misused else int(bool(self.failed or self.incomplete))

    @property
    def sizes(self) -> str:
        return f": {self.bytes_in:,} to {self.bytes_out:,} bytes"


def describe_reached(
    reached: Mapping[str, float], shown: Iterable[str], targets: Mapping[str, object]
) -> str:
    """An error's size is in microvolts, unless it is no voltage or its target was in ADC units."""
    parts = []
    for name in (name for name in shown if name in reached and not name.endswith("_uv")):
        text = f"{name} {reached[name]:.4g}"
        asked_in_units = name in targets and not str(targets[name]).endswith("uV")
        if f"{name}_uv" in reached and not asked_in_units:
            text = f"{name} {reached[f'{name}_uv']:.4g} µV"
        elif name.endswith("_error"):
            text += " ADC units"
        parts.append(text)
    return ", ".join(parts)
