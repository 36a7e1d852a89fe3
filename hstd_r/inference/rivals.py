"""Terms that a selection may have passed over for a close correlate."""

import numpy as np

from hstd_r.design import terms as tm
from hstd_r.design.basis import term_columns
from hstd_r.design.encoding import Encoding
from hstd_r.design.frames import Floats

_CLOSE = 0.7


def rivals_of(
    encoding: Encoding, values: Floats, terms: tm.Terms, most: int
) -> tuple[tm.Terms, Floats]:
    """Return up to this many rivals, with their columns: terms with a close correlate swapped in.

    Without them in the refit, a selected term would get the credit for a rival's effect.
    """
    spread, used = values.std(axis=0), tm.columns_in(terms)
    z = (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    closeness = np.abs(z[:, used].T @ z) / len(z)
    closeness[encoding.sources[used, None] == encoding.sources] = 0.0
    children, rivals = terms[tm.kind(terms) != tm.MAIN], tm.NONE
    left, right = tm.first(children), tm.second(children)
    close = np.argwhere(closeness >= _CLOSE)
    for position, other in close[np.argsort(-closeness[tuple(close.T)], kind="stable")]:
        partners = np.union1d(left[right == used[position]], right[left == used[position]])
        swapped = np.append(tm.products(other, partners), tm.mains(other))
        more = np.union1d(rivals, np.setdiff1d(swapped, terms))
        if len(more) > most:
            break
        rivals = more
    return rivals, term_columns(z, rivals)
