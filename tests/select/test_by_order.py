import pickle
import tracemalloc

from ssof_core.select.by_order import ByOrder

SPANS = {(order, 0): (4000.0 + order, 4050.5 + order) for order in range(300, 412)}


def test_it_is_the_mapping_that_it_was_made_from():
    for plain in SPANS, {7: 2, 3: 0}, {}:
        sent = pickle.loads(pickle.dumps(ByOrder(plain)))
        assert repr(dict(sent)) == repr(plain)
        assert (5, 0) not in sent


def test_what_the_workers_send_takes_little_more_room_than_its_numbers():
    sent = pickle.dumps(ByOrder(SPANS))
    tracemalloc.start()
    kept = [pickle.loads(sent) for _ in range(200)]
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size / len(kept) < 1.5 * 16 * len(SPANS)
