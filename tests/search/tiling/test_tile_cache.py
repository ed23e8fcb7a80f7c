from rigidex.search.tiling.tile_cache import TileCache


def test_the_least_recent_go_first_and_nothing_exceeds_the_room():
    cache, loaded = TileCache(room=10), []
    sizes = {"a": 4, "b": 4, "c": 4, "H": 11}
    for key in "abacaHHacb":
        assert cache.get(key, sizes[key], lambda key=key: loaded.append(key) or key) == key
    assert "".join(loaded) == "abcHHb"
