"""The rules for Dáil elections: Electoral Act 1992, Part XIX, as amended in 2001.

A quarter of the quota recurs below: candidates who pass it recover their expenses, so no
shortcut may cost anyone the chance.
"""

import numpy as np

from votelab._core.arrays import Ints
from votelab.ballots._counting.papers import NOBODY, Papers

UNIT = 1  # papers move whole


def run_count(papers: Papers) -> None:
    while papers.vacancies:
        surpluses = papers.surpluses()
        pending = sum(surpluses.values())
        if winners := _certain_winners(papers, pending):
            papers.elect(winners)
        elif pending and _surplus_matters(papers, pending):
            arose = np.array([papers.elected.get(c, 0) for c in range(len(papers.names))])
            criteria = [
                ("size", -papers.votes),
                ("earlier surplus", arose),
                *papers.past_counts(-1),
            ]
            _transfer_surplus(papers, papers.choose(list(surpluses), "surplus", criteria))
        else:
            papers.exclude(_to_exclude(papers, pending))


def _certain_winners(papers: Papers, pending: int) -> list[int]:
    """Those who fill all the last seats, if no transfer could change who they are."""
    order = papers.lowest_first()
    votes = papers.votes[order]
    spare = len(order) - papers.vacancies
    if spare == 0:
        return order
    if (spare == 1 or papers.vacancies == 1) and votes[:spare].sum() + pending < votes[spare]:
        return order[spare:]
    return []


def _surplus_matters(papers: Papers, pending: int) -> bool:
    votes = papers.votes[papers.lowest_first()]
    could_elect = votes[-1] + pending >= papers.quota
    could_save_lowest = votes[0] + pending >= votes[1]
    could_save_expenses = 4 * votes[0] <= papers.quota < 4 * (votes[0] + pending)
    return bool(could_elect or could_save_lowest or could_save_expenses)


def _to_exclude(papers: Papers, pending: int) -> list[int]:
    """The largest group of lowest candidates who are hopeless even together, else the lowest."""
    order = papers.lowest_first()
    votes = papers.votes[order]
    for size in range(len(order) - papers.vacancies, 1, -1):
        group = votes[:size]
        short = group[4 * group <= papers.quota]
        expenses_settled = len(short) < 2 or 4 * (short.sum() + pending) <= papers.quota
        if group.sum() + pending < votes[size] and expenses_settled:
            return order[:size]
    return [papers.choose(order, "exclusion", [("size", papers.votes), *papers.past_counts(1)])]


def _transfer_surplus(papers: Papers, candidate: int) -> None:
    """Move whole papers, drawn at random from the parcel the candidate received last."""
    surplus = int(papers.votes[candidate] - papers.quota)
    last_parcel = (papers.holder == candidate) & (papers.received == papers.elected[candidate])
    bundles: Ints = np.flatnonzero(last_parcel)
    target = papers.next_choice(bundles)
    bundles, target = bundles[target != NOBODY], target[target != NOBODY]
    sub_parcels = np.bincount(target, papers.size[bundles], len(papers.names)).astype(np.int64)
    if sub_parcels.sum() > surplus:
        drawn = np.zeros(len(bundles), dtype=np.int64)
        for receiver, share in enumerate(_apportion(papers, surplus, sub_parcels)):
            if share:
                sizes = papers.size[bundles[target == receiver]]
                drawn[target == receiver] = papers.rng.multivariate_hypergeometric(sizes, share)
        bundles = papers.split(bundles, drawn)
    papers.transfer(bundles)
    papers.close_surplus(candidate)


def _apportion(papers: Papers, surplus: int, sub_parcels: Ints) -> Ints:
    """Share out the surplus in proportion to the sub-parcels, by largest remainders."""
    shares, remainders = np.divmod(sub_parcels * surplus, sub_parcels.sum())
    spare = int(surplus - shares.sum())
    waiting = sorted(papers.continuing, key=lambda c: -remainders[c])
    # Equal remainders are a tie only when they straddle the cut.
    clear = [c for c in waiting[:spare] if remainders[c] > remainders[waiting[spare]]]
    shares[clear] += 1
    waiting = waiting[len(clear) :]
    criteria = [("size", -remainders), ("larger sub-parcel", -sub_parcels), *papers.past_counts(-1)]
    for _ in range(spare - len(clear)):
        chosen = papers.choose(waiting, "last paper of a surplus", criteria)
        shares[chosen] += 1
        waiting.remove(chosen)
    return shares
