"""How the threads of one chain wait for each other inside a kernel."""

import os
from typing import Any

from numba import types
from numba.extending import intrinsic

from bayesloc.compiler import inner_inline_kernel, inner_kernel
from bayesloc.sampler.structures import Events, Team

_SPINS = 5000  # before a waiting thread starts to sleep, and frees its core
_SLEEP, _NAP = ("Sleep", 0) if os.name == "nt" else ("usleep", 20)
_sleep: Any = types.ExternalFunction(_SLEEP, types.void(types.uint32))


def _atomic_addition(_typing: Any, counter: Any, amount: Any) -> Any:
    """Add to `counter[0]`, and give its old value. No read or write moves across this."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        return builder.atomic_rmw("add", array.data, values[1], "seq_cst")

    return types.int64(counter, types.int64), lower


_add_atomically: Any = intrinsic(_atomic_addition)


@inner_kernel
def meet(team: Team) -> None:
    """Wait until every member has come here, and see all that they have written."""
    if team.size > 1:
        everyone, spins = (_add_atomically(team.arrived, 1) // team.size + 1) * team.size, 0
        while _add_atomically(team.arrived, 0) < everyone:
            spins += 1
            if spins > _SPINS:
                _sleep(_NAP)


@inner_inline_kernel
def own_parts(events: Events, team: Team) -> range:
    return range(team.member, len(events.first_event) - 1, team.size)
