"""All of the ONNX function but the back ends, which examples/onnx tests in containers."""

import numpy as np
import pytest

from orbitd import Tile
from orbitd._wire import MAX_PAYLOAD, to_json
from orbitd.onnx._settings import SetupError, read_settings
from orbitd.onnx._tasks import interpret, prepare, resize


def settings(**changes):
    values = {"model": __file__, "task": "classify", "size": 10, **changes}
    return read_settings({f"ONNX_{name.upper()}": str(value) for name, value in values.items()})


def answer(scores, valid=None, **changes):
    tile = Tile(np.zeros((20, 20, 3)), valid=valid)
    return interpret(np.array(scores, np.float32), tile, settings(**changes))


@pytest.mark.parametrize("name, value", [
    ("model", "/no/such.onnx"), ("task", ""), ("task", "yolo"), ("size", "0"), ("size", "big"),
    ("bands", "0,1"), ("scale", "nan"), ("mean", "1,2"), ("std", "0"), ("keep", "ship"), ("keep", "-1"),
    ("threshold", "50"), ("labels", "/no/such.txt"), ("treshold", "0.5"),
])
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(SetupError, match=f"ONNX_{name.upper()}"):
        settings(**{name: value})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_labels_read_however_they_were_saved(tmp_path, encoding):
    (tmp_path / "labels").write_bytes("mer\r\nforêt \r\n\r\n".encode(encoding))
    read = settings(labels=tmp_path / "labels", keep="forêt, 0")
    assert (read.labels, read.keep) == (["mer", "forêt"], [1, 0])


def test_input_is_picked_scaled_and_laid_out():
    pixels = np.broadcast_to(np.array([100, 200, 300, 400], np.uint16), (25, 25, 4))
    changes = {"bands": "4,1", "scale": 100, "mean": "1,0", "std": 2}
    batch = prepare(pixels, settings(**changes))
    assert (batch.shape, batch.dtype) == ((1, 2, 10, 10), np.float32)
    assert np.allclose(batch[0, :, 3, 3], [1.5, 0.5])
    assert np.allclose(prepare(pixels, settings(layout="nhwc", **changes)), batch.transpose(0, 2, 3, 1))
    with pytest.raises(ValueError, match="band 5 of 4"):
        prepare(pixels, settings(bands="5"))


def test_resizing_keeps_pixel_centres():
    assert resize(np.array([[0, 4], [0, 4]], np.uint8), 4).tolist() == [[0, 1, 3, 4]] * 4


def test_classifier():
    assert answer([[0, 3, 0]]).payload == {"label": 1, "score": 0.91}
    assert answer([[0, 3, 0]], keep="0,2").mask is None
    assert answer([[0.3, 0.4, 0.3]], keep="0,2", output="probabilities").mask.all()
    assert answer([[2]]).mask.all() and answer([[-2]]).mask is None


def test_segmenter():
    scores = np.full((1, 1, 10, 10), -5)
    scores[..., :3, :] = 5
    top = np.broadcast_to(np.arange(20)[:, None] < 6, (20, 20))
    assert np.array_equal(answer(scores, task="segment").mask, top)
    both = np.concatenate([-scores, scores], axis=1).transpose(0, 2, 3, 1)
    assert np.array_equal(answer(both, task="segment", layout="nhwc", keep=0).mask, ~top)


@pytest.mark.parametrize("task", ["yolov5", "yolov8"])
def test_detector_drops_repeats_and_what_is_masked_out(task):
    rows = np.zeros((9, 6))
    rows[:4] = [[3, 2, 4, 2, .9, 0], [3, 2, 4, 3, .8, 0], [3, 2, 4, 2, 0, .7], [8, 8, 2, 2, .9, 0]]
    output = np.insert(rows, 4, 1, axis=1) if task == "yolov5" else rows.T
    reply = answer([output], task=task, valid=np.broadcast_to(np.arange(20) < 8, (20, 20)))
    assert reply.payload == {"count": 2, "boxes": [[0, 0.9, 2, 2, 10, 6], [1, 0.7, 2, 2, 10, 6]]}
    assert reply.mask.sum() == 6 * 4
    with pytest.raises(ValueError, match="shape"):
        answer([output.T], task=task)


def test_a_crowd_still_fits_the_payload():
    rows = [[x / 2 + .25, y / 2 + .25, .5, .5, .9] for x in range(20) for y in range(20)]
    reply = answer([np.transpose(rows)], task="yolov8")
    assert reply.payload["count"] == 400 and reply.mask.all()
    assert MAX_PAYLOAD - 30 < len(to_json(reply.payload)) <= MAX_PAYLOAD
