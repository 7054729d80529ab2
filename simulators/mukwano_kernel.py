"""The compiled month-by-month loop of the Mukwano-style model.

Work is spent on events, not on people. Deaths and separations have constant hazards, so each month
a Poisson number of hits falls at random on the table of people or of partnerships: that strikes
every row independently with the right probability. New partners come from pools of people who are
equally available. Stage changes wait in a calendar. Only partnerships that may be serodiscordant
are checked for transmission.

Numba's cache watches one file, so all the compiled code and its constants stay in this one.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .mukwano_world import Rules, World

MALE, FEMALE = 0, 1
LOW, HIGH = 0, 1  # activity groups
LONG, SHORT = LOW, HIGH  # a partnership's kind is the activity group that decided it
SINGLE, OPEN, CLOSED = 0, 1, 2  # partnered people are open to another partner, or closed
SUSCEPTIBLE, PRIMARY, CHRONIC, PRE_AIDS, AIDS = range(5)
ART_PRE_AIDS, ART_AIDS, AIDS_AFTER_ART, DEAD = range(5, 9)
POOLS = 12  # 6 sex + 3 activity + availability
ALIVE, INFECTED = 0, 2  # the ledger's head counts, a column for each sex
ENTERED, DIED, HIV_DEATHS, INFECTIONS, FORMED, ENDED = range(4, 10)  # its running totals
COLUMNS = 10

# Nothing here allocates, so reference counting is off: it would cost more than the model itself.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
_inlined = njit(forceinline=True, **_INTERNAL)
_called = njit(**_INTERNAL)


@_inlined
def _uniform(state: NDArray[np.uint64]) -> float:
    """SplitMix64 (Steele, Lea and Flood 2014), scaled to [0, 1)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@_called
def _poisson(state: NDArray[np.uint64], mean: float) -> int:
    count = 0
    while mean > 0:  # in pieces, so that the exponential cannot underflow
        limit = np.exp(-min(mean, 500.0))
        product = _uniform(state)
        while product > limit:
            product *= _uniform(state)
            count += 1
        mean -= 500.0
    return count


@_inlined
def _leave_pool(w: World, who: int) -> None:
    pool, position = w.people[who].pool, w.people[who].position
    size = np.uint32(w.pool_size[pool] - 1)
    last = w.pools[pool, size]
    w.pool_size[pool] = size
    w.pools[pool, position] = last
    w.people[last].position = position


@_inlined
def _join_pool(w: World, who: int, pool: int) -> None:
    size = w.pool_size[pool]
    w.pools[pool, size] = who
    w.pool_size[pool] = size + 1
    w.people[who].pool = pool
    w.people[who].position = size


@_called
def _enter(w: World, r: Rules, sex: int) -> None:
    who = w.tally[ENTERED]
    active = _uniform(w.random_state) < r.high_activity[sex]
    concurrent = active or _uniform(w.random_state) < r.high_concurrency[sex]
    person = w.people[who]
    person.sex = sex
    person.stage = SUSCEPTIBLE
    person.single_pool = 6 * sex + 3 * active
    person.partnered_pool = person.single_pool + (OPEN if concurrent else CLOSED)
    w.links[who].next = w.links[who].previous = who
    _join_pool(w, who, person.single_pool)
    w.tally[ENTERED] += 1
    w.tally[ALIVE + sex] += 1


@_inlined
def _watch(w: World, slot: int, needed: bool) -> None:
    new = needed & (not w.partnerships[slot].watched)
    w.partnerships[slot].watched |= new
    w.watched[w.watched_count[0]] = slot
    w.watched_count[0] += new


@_inlined
def _pair(w: World, man: int, woman: int, kind: int) -> None:
    if w.free_count[kind]:
        w.free_count[kind] -= 1
        slot = w.free_slots[kind, w.free_count[kind]]
    else:
        slot = np.uint32(2 * w.slots_used[kind] + kind)
        w.slots_used[kind] += 1
        w.partnerships[slot].watched = False
    w.partnerships[slot].live = True
    for sex in range(2):
        who = woman if sex else man
        w.partnerships[slot].members[sex] = who
        link, first = np.uint32(len(w.people) + 2 * slot + sex), w.links[who].next
        w.links[link].next, w.links[link].previous = first, who
        w.links[who].next = w.links[first].previous = link
    _watch(w, slot, (w.people[man].stage == SUSCEPTIBLE) != (w.people[woman].stage == SUSCEPTIBLE))
    w.tally[FORMED] += 1


@_inlined
def _free(w: World, slot: int) -> None:
    """End the partnership in a slot, if there is one. Its members must then be released."""
    kind = np.uint8(slot & 1)
    w.free_slots[kind, w.free_count[kind]] = slot
    w.free_count[kind] += w.partnerships[slot].live
    w.partnerships[slot].live = False


@_inlined
def _release(w: World, slot: int) -> None:
    for sex in range(2):
        link = w.links[np.uint32(len(w.people) + 2 * slot + sex)]
        before, after = link.previous, link.next
        w.links[before].next, w.links[after].previous = after, before
        if before == after:  # only the anchor is left
            _leave_pool(w, before)
            _join_pool(w, before, w.people[before].single_pool)
    w.tally[ENDED] += 1


@_inlined
def _slot_of(w: World, link: int) -> Any:
    return np.uint32((link - len(w.people)) >> 1)


@_called
def _die(w: World, who: int) -> None:
    while w.links[who].next != who:
        slot = _slot_of(w, w.links[who].next)
        _free(w, slot)
        _release(w, slot)
    _leave_pool(w, who)
    person = w.people[who]
    w.tally[ALIVE + person.sex] -= 1
    w.tally[INFECTED + person.sex] -= person.stage != SUSCEPTIBLE
    w.tally[DIED] += 1
    person.stage = DEAD


@_called
def _begin_stage(w: World, r: Rules, who: int, stage: int, month: int) -> None:
    """Draw an Erlang duration and round it at random, which keeps its mean."""
    product = 1.0
    for _ in range(r.stage_shape):
        product *= 1 - _uniform(w.random_state)
    duration = -np.log(product) * r.stage_months[stage] / r.stage_shape
    due = month + max(1, int(duration + _uniform(w.random_state)))
    w.people[who].stage = stage
    if due < len(w.calendar):
        w.people[who].next_due = w.calendar[due]
        w.calendar[due] = who


@_called
def _infect(w: World, r: Rules, who: int, month: int) -> None:
    _begin_stage(w, r, who, np.int64(PRIMARY), month)
    w.tally[INFECTED + w.people[who].sex] += 1
    w.tally[INFECTIONS] += 1
    link = w.links[who].next
    while link != who:
        _watch(w, _slot_of(w, link), np.bool_(True))
        link = w.links[link].next


@_called
def _seed(w: World, r: Rules, month: int) -> None:
    """Infect a simple random sample of the high-activity group, or all of it if it is too small."""
    wanted, left = r.seed_infections, 0
    for pool in range(POOLS):
        left += w.pool_size[pool] * (pool // 3 % 2 == HIGH)
    for who in range(w.tally[ENTERED]):
        if w.people[who].stage != DEAD and w.people[who].pool // 3 % 2 == HIGH:
            if _uniform(w.random_state) * left < wanted:
                _infect(w, r, who, month)
                wanted -= 1
            left -= 1


@_called
def _progress(w: World, r: Rules, month: int) -> None:
    following = np.int64(w.calendar[month])
    while following >= 0:
        who, following = following, np.int64(w.people[following].next_due)
        stage: Any = np.int64(w.people[who].stage)
        if stage == DEAD:
            continue
        if PRE_AIDS <= stage <= AIDS and _uniform(w.random_state) < r.art_coverage[month]:
            stage += ART_PRE_AIDS - PRE_AIDS
        elif stage in (AIDS, AIDS_AFTER_ART):
            _die(w, who)
            w.tally[HIV_DEATHS] += 1
            continue
        else:
            stage = stage + 1 if stage < AIDS else AIDS_AFTER_ART
        _begin_stage(w, r, who, stage, month)


@_called
def _end_partnerships(w: World, r: Rules) -> None:
    for kind in range(2):
        slots, free = w.slots_used[kind], w.free_count[kind]
        for _ in range(_poisson(w.random_state, slots * r.separation_hazard[kind])):
            _free(w, np.uint32(2 * int(_uniform(w.random_state) * slots) + kind))
        for position in range(free, w.free_count[kind]):
            _release(w, w.free_slots[kind, position])


@_inlined
def _available(w: World, group: int, concurrency: float) -> float:
    return w.pool_size[group + SINGLE] + concurrency * w.pool_size[group + OPEN]


@_inlined
def _supply(w: World, group: int, concurrency: float) -> int:
    """How many draws a group can certainly meet."""
    if concurrency * w.pool_size[group + OPEN] > 0:
        return w.chosen.shape[1]
    return w.pool_size[group + SINGLE]


@_inlined
def _recruit(w: World, group: int, concurrency: float, count: int) -> None:
    """Draw people one by one, each counting as partnered from then on."""
    singles, opens = np.int64(w.pool_size[group + SINGLE]), np.int64(w.pool_size[group + OPEN])
    for draw in range(count):
        ticket = _uniform(w.random_state) * (singles + concurrency * opens)
        if ticket < singles:
            position = np.uint32(ticket)
            singles -= 1
            who, last = w.pools[group, position], w.pools[group, np.uint32(singles)]
            w.pools[group, position] = last
            w.people[last].position = position
            if group % 6 == 3 * HIGH or w.people[who].partnered_pool == group + OPEN:
                _join_pool(w, who, group + OPEN)
                opens += 1
            else:
                _join_pool(w, who, group + CLOSED)
        else:
            who = w.pools[group + OPEN, np.uint32(_uniform(w.random_state) * opens)]
        w.chosen[group // 6, draw] = who
    w.pool_size[group + SINGLE] = singles


@_inlined
def _together(w: World, man: int, woman: int) -> bool:
    link = w.links[woman].next
    while link != woman:
        if w.partnerships[_slot_of(w, link)].members[MALE] == man:
            return True
        link = w.links[link].next
    return False


@_called
def _form_partnerships(w: World, r: Rules, month: int) -> bool:
    """Pair people up, and say whether the table of partnerships had room."""
    rate, his, hers = r.contact_rate[month], r.concurrency[month, 0], r.concurrency[month, 1]
    men = (rate[LOW] * _available(w, 0, his), rate[HIGH] * _available(w, 3, his))
    women = (rate[LOW] * _available(w, 6, hers), rate[HIGH] * _available(w, 9, hers))
    for turn in range(4):
        mix = (turn + month) & 3  # groups take turns to choose first
        i, j = mix >> 1, mix & 1
        if men[i] == 0 or women[j] == 0:
            continue
        own = r.assortativity * (i == j)
        sought_by_men = men[i] * (own + (1 - r.assortativity) * women[j] / (women[0] + women[1]))
        sought_by_women = women[j] * (own + (1 - r.assortativity) * men[i] / (men[0] + men[1]))
        count = _poisson(w.random_state, np.sqrt(sought_by_men * sought_by_women))
        if 2 * (max(w.slots_used[LONG], w.slots_used[SHORT]) + count) >= len(w.partnerships):
            return False
        groups = np.uint8(3 * i), np.uint8(6 + 3 * j)
        while count:
            batch = min(count, _supply(w, groups[0], his), _supply(w, groups[1], hers))
            if batch == 0:
                break
            _recruit(w, groups[0], his, batch)
            _recruit(w, groups[1], hers, batch)
            for draw in range(batch):
                man, woman = w.chosen[MALE, draw], w.chosen[FEMALE, draw]
                if not _together(w, man, woman):
                    kind = i if i == j else int(2 * _uniform(w.random_state))
                    _pair(w, man, woman, np.uint8(kind))
            count -= batch
    return True


@_called
def _transmit(w: World, r: Rules, month: int) -> None:
    """Decide every transmission before making any, so that HIV moves one link a month."""
    chance = r.transmission[int(month >= r.intervention_month)]
    kept = exposed = 0
    for position in range(w.watched_count[0]):
        slot = w.watched[position]
        couple = w.partnerships[slot]
        his, hers = w.people[couple.members[MALE]].stage, w.people[couple.members[FEMALE]].stage
        discordant = couple.live & ((his == SUSCEPTIBLE) != (hers == SUSCEPTIBLE))
        couple.watched = discordant
        w.watched[kept] = slot
        kept += discordant
        source = np.uint8(his == SUSCEPTIBLE)
        stage = np.uint8((his + hers) * discordant)
        if _uniform(w.random_state) < chance[source, stage]:
            w.chosen[0, exposed] = couple.members[1 - source]
            exposed += 1
    w.watched_count[0] = kept
    for position in range(exposed):
        who = np.int64(w.chosen[0, position])
        if w.people[who].stage == SUSCEPTIBLE:
            _infect(w, r, who, month + 1)


@_called
def _take_census(w: World) -> None:
    for who in range(w.tally[ENTERED]):
        if w.people[who].stage != DEAD:
            total = short = 0
            link = w.links[who].next
            while link != who:
                total += 1
                short += _slot_of(w, link) & 1
                link = w.links[link].next
            w.census[w.people[who].sex, min(total - short, 2), min(short, 2)] += 1


@njit(nogil=True, **_OPTIONS)
def run(w: World, r: Rules) -> bool:
    """Run an empty world to the end of its ledger. False means that its tables were too small."""
    for sex in range(2):
        for _ in range(r.founders[sex]):
            _enter(w, r, sex)
    for month in range(len(w.ledger)):
        born = month - r.entry_delay
        mothers = w.ledger[born, ALIVE + FEMALE] if born >= 0 else r.founders[FEMALE]
        entrants = _poisson(w.random_state, r.entry_rate * mothers)
        if w.tally[ENTERED] + entrants > len(w.people):
            return False
        for _ in range(entrants):
            _enter(w, r, int(_uniform(w.random_state) < r.female_share))
        for _ in range(_poisson(w.random_state, r.death_hazard * w.tally[ENTERED])):
            who = int(_uniform(w.random_state) * w.tally[ENTERED])
            if w.people[who].stage != DEAD:
                _die(w, who)
        _progress(w, r, month)
        if month == r.seed_month:
            _seed(w, r, month)
        _end_partnerships(w, r)
        if not _form_partnerships(w, r, month):
            return False
        _transmit(w, r, month)
        if month == r.census_month:
            _take_census(w)
        for column in range(COLUMNS):
            w.ledger[month, column] = w.tally[column]
    return True


with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
    run.enable_caching()
