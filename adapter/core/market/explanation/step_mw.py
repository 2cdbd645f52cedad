"""One trade's MW in one time step, and what follows: its mismatches, correction and losses."""

from typing import NamedTuple

from adapter.core.market.matching.comparison import share_of_right
from adapter.core.values.position import Loss, LossCause, Mismatch


class StepMW(NamedTuple):
    """A trade's MW in one step, with 0 for a side that has not nominated it or is not disclosed."""

    ours: int
    theirs: int
    # As much of the lower side as fits the right, as things stand.
    would_hold: int
    # What matching has confirmed, and what curtailments have left of that since.
    matched: int
    confirmed: int
    # What the right holds, what curtailments have taken from it, and how much of that after the
    # cut-off.
    right: int
    right_cut: int
    late_right_cut: int
    # The sums of `ours`, of `agreed` and of `matched` over all trades under the right.
    all_ours: int
    all_agreed: int
    all_matched: int

    @property
    def agreed(self) -> int:
        return min(self.ours, self.theirs)

    def as_reported(self, quoted: int | None, trades_on_right: int) -> tuple["StepMW", int | None]:
        """Return a confirmed step where the neighbour matches, and the partner's MW if known.

        The neighbour gives only the result, and may have `quoted` the partner in an anomaly report.
        That report can be out of date, so the result counts for more.
        """
        # Each trade's share of a right is rounded down, which may leave up to 1 MW of it unused.
        is_right_used_up = self.all_matched > self.right + self.late_right_cut - trades_on_right
        if self.matched < self.ours and not is_right_used_up:
            partner: int | None = self.matched
        elif quoted is not None:
            partner = max(quoted, self.matched)
        else:
            # If the right alone accounts for the result, the two sides are taken to have agreed.
            partner = self.matched if self.matched >= self.ours else None
        theirs = self.ours if partner is None else partner
        all_agreed = self.all_ours - self.ours + min(self.ours, theirs)
        return self._replace(theirs=theirs, would_hold=self.matched, all_agreed=all_agreed), partner

    def mismatches(self, compared: bool, on_both_sides: bool) -> tuple[Mismatch, ...]:
        found = []
        if compared and self.ours != self.theirs:
            found.append(Mismatch.VALUES_DIFFER if on_both_sides else Mismatch.NO_COUNTERPART)
        if self.ours > self.right or self.agreed > self.would_hold:
            found.append(Mismatch.ABOVE_RIGHT)
        return tuple(found)

    def correction(self, is_above_right: bool) -> int | None:
        """Return the MW that would end the mismatch, or None if the trader has them already.

        Those are the partner's, capped at the right. If the trader has nominated just those, but
        its series `is_above_right` together with others, they are this trade's share of the right.
        """
        wanted = min(self.theirs, self.right)
        if wanted == self.ours and is_above_right:
            wanted = self.would_hold
        return None if wanted == self.ours else wanted

    def losses(self, is_alone: bool) -> tuple[Loss, ...]:
        """Return what a confirmed step has lost, in the order in which the rules take it.

        `is_alone` says that the step was confirmed without the neighbour's last word.
        """
        # A figure that is worked out afresh can be below what was confirmed, as after the operator
        # has accepted the neighbour's result. No such figure counts as a loss.
        matched = min(self.matched, self.ours)
        agreed = max(self.agreed, matched)
        # What matching would have given if the right had not been curtailed.
        with_whole_right = share_of_right(agreed, self.all_agreed, self.right + self.right_cut)
        uncurtailed = max(with_whole_right, matched) if self.right_cut else matched
        is_silent = is_alone and not self.theirs
        lost = {
            LossCause.NEIGHBOUR_SILENT if is_silent else LossCause.MISMATCH: self.ours - agreed,
            LossCause.ABOVE_RIGHT: agreed - uncurtailed,
            LossCause.CURTAILED: uncurtailed - min(self.confirmed, matched),
        }
        return tuple(Loss(mw, cause) for cause, mw in lost.items() if mw)
