from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from dante.supervisor.processes.window_placement import place_windows


@given(st.lists(st.dictionaries(st.integers(300, 305), st.integers(3, 6)), max_size=6))
def test_windows_never_overlap_each_other_or_those_just_given_up_and_stay_if_they_can(plants):
    places = {}
    for edition, sizes in enumerate(plants):
        before, places = places, place_windows(4, places, sizes, edition)
        assert places.keys() == sizes.keys()
        for cpu, place in places.items():
            assert place.offset >= 4
            assert place.size >= sizes[cpu]
            assert (place == before.get(cpu)) == (cpu in before and before[cpu].size >= sizes[cpu])
        for one, other in combinations({*places.values(), *before.values()}, 2):
            assert one.offset + one.size <= other.offset or other.offset + other.size <= one.offset
