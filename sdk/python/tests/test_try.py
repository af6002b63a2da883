import json

import numpy as np
import pytest
from PIL import Image

import orbitd


def bright(tile):
    found = tile.mask & (tile.pixels[..., 0] > 100)
    return orbitd.Reply(found, {"n": found.sum(), "shape": tile.pixels.shape})


def run(capsys, function, *argv):
    with pytest.raises(SystemExit) as stopped:
        orbitd.main(function, [str(arg) for arg in argv])
    return stopped.value.code, [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.fixture
def picture():
    pixels = np.zeros((6, 10, 3), np.uint8)
    pixels[1:3, 7:, 0] = 200
    return pixels


@pytest.mark.parametrize("suffix, mode, bands", [
    ("png", "RGB", 3), ("png", "P", 3), ("png", "RGBA", 3), ("tif", "RGB", 3), ("tif", "P", 3), ("tif", "RGBA", 3),
])
def test_an_image_is_cut_and_its_mask_put_together(tmp_path, capsys, picture, suffix, mode, bands):
    path = tmp_path / f"scène 1.{suffix}"
    Image.fromarray(picture).convert(mode).save(path)
    code, lines = run(capsys, bright, path, "--tile-size", 8, "-o", tmp_path / "mask.png")
    assert code == 0
    assert [line["payload"] for line in lines] == [{"n": n, "shape": [8, 8, bands]} for n in (2, 4)]
    assert np.array_equal(np.asarray(Image.open(tmp_path / "mask.png")) > 0, picture[..., 0] > 0)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_alpha_says_which_pixels_are_valid(tmp_path, capsys, suffix):
    Image.fromarray(np.array([[[9, 9, 9, 0], [1, 1, 1, 7]]], np.uint8)).save(tmp_path / f"a.{suffix}")
    _, lines = run(capsys, lambda t: orbitd.Reply(t.mask, t.pixels.sum()), tmp_path / f"a.{suffix}")
    assert lines == [{"tile": 0, "pixels": 1, "payload": 3}]


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_cmyk_is_refused_as_by_the_daemon(tmp_path, capsys, suffix):
    Image.new("CMYK", (8, 8)).save(tmp_path / f"a.{suffix}")
    code, _ = run(capsys, bright, tmp_path / f"a.{suffix}")
    assert "CMYK" in code


def test_deep_samples_are_kept_and_padding_is_not_valid(tmp_path, capsys):
    np.save(tmp_path / "a.npy", np.full((3, 2, 5), 9000, np.uint16))
    _, lines = run(capsys, lambda t: orbitd.Reply(t.mask, t.pixels.max()), tmp_path / "a.npy")
    assert lines == [{"tile": 0, "pixels": 6, "payload": 9000}]


@pytest.mark.parametrize("slip, reason", [
    (lambda t: 1 / 0, "ZeroDivisionError"),
    (lambda t: t.pixels.fill(0), "read-only"),
    (lambda t: t.pixels[..., 0], "uint8 of shape (8, 8)"),
    (lambda t: t.pixels > 0, "shape (8, 8, 3)"),
    (lambda t: True, "not bool"),
    (lambda t: orbitd.Reply(payload=float("nan")), "JSON"),
    (lambda t: orbitd.Reply(payload="é" * 2048), "4098 bytes"),
    (lambda t: orbitd.Reply(to={"a": t.mask}), "holds Outputs"),
])
def test_a_slip_fails_that_tile_alone(tmp_path, capsys, picture, slip, reason):
    np.save(tmp_path / "a.npy", picture)
    code, lines = run(capsys, lambda t: bright(t) if t.index else slip(t), tmp_path / "a.npy", "--tile-size=8")
    assert code == 1
    assert reason in lines[0]["error"]
    assert lines[1]["pixels"] == 4


@pytest.mark.parametrize("content", [None, b"", b"not an image", b"II*\0cut short", b"\x93NUMPY"])
def test_an_unreadable_file_is_named(tmp_path, capsys, content):
    if content is not None:
        (tmp_path / "bad.png").write_bytes(content)
    code, _ = run(capsys, bright, tmp_path / "bad.png")
    assert "bad.png" in code
