"""The function that python_test.go drives. The tile's number says what it does."""

import mmap
import os

import orbitd
import threadpoolctl


def mirror(tile):
    if tile.index == 1:
        raise KeyError("no model")
    if tile.index == 2:
        tile.pixels[0, 0, 0] = 1
    if tile.index == 3:
        return orbitd.Reply(to={"nobody": orbitd.Output()})
    if tile.index == 4:
        pools = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
        return orbitd.Reply(payload=[os.environ["OMP_NUM_THREADS"], sorted(pools | {tile.threads})])
    owner = tile.pixels
    while not isinstance(owner, mmap.mmap):  # fails if the pixels were copied
        owner = owner.obj if isinstance(owner, memoryview) else owner.base
    seen = {"frame": tile.frame, "pixel": tile.pixels[1, 2], "from": {i.source: i.payload for i in tile.inputs}}
    return orbitd.Reply(tile.mask, seen, to={"a": orbitd.Output(), "b": orbitd.Output(~tile.mask | tile.mask)})


orbitd.main(mirror)
