"""Find sharp outlines, such as those of fields and roads, in the pixels that were passed."""

import numpy as np
import orbitd


def outlines(tile: orbitd.Tile) -> orbitd.Reply:
    brightness = np.log1p(tile.pixels[..., :3].mean(axis=2).clip(min=0))
    down, across = np.gradient(brightness)
    found = tile.mask & (np.hypot(down, across) > 0.2)
    return orbitd.Reply(found, {"pixels": found.sum()})


if __name__ == "__main__":
    orbitd.main(outlines)
