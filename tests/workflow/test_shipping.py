import os

import pytest

from wavematch.simulators.loading import LoadError
from wavematch.workflow import shipping
from wavematch.workflow.errors import InputError
from wavematch.workflow.preflight import require_same
from wavematch.workflow.simulator_settings import SimulatorSettings


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def pack(table, folder):
    return shipping.pack(SimulatorSettings.from_table(table, folder), ["x"], ["y"])


def test_neighbours_go_but_not_stores_environments_secrets_or_bulk(tmp_path):
    sent = ["model.py", "rates.csv", "data/ages.csv", "many/helper.py", "listed.bin"]
    kept = [".env", ".git/config", "out/zarr.json", "out/0", "env/pyvenv.cfg", "tls.key"]
    write(
        tmp_path, dict.fromkeys([*sent, *kept, "big.bin", *(f"many/{n}" for n in range(201))], "")
    )
    write(tmp_path, {"model.py": "import many.helper"})
    for name in ("big.bin", "listed.bin"):
        os.truncate(tmp_path / name, 6_000_000)
    shipment = pack({"python": "model.py:simulate", "files": ["listed.*"]}, tmp_path)
    assert {str(path.relative_to(tmp_path)) for path in shipment.files} == set(sent)


def test_the_folder_itself_is_used_until_the_model_in_it_changes(tmp_path):
    write(tmp_path, {"study/log.txt": "", "bin/model": "old", "study/config.json": "{}"})
    (tmp_path / "bin/model").chmod(0o755)
    shipment = pack({"command": ["../bin/model", "--config=config.json"]}, tmp_path / "study")
    write(tmp_path, {"study/log.txt": "a run was here"})
    assert shipment.unpack(tmp_path / "scratch").folder == tmp_path / "study"

    write(tmp_path, {"bin/model": "new"})
    recipe = shipment.unpack(tmp_path / "scratch")
    assert recipe.folder.is_relative_to(tmp_path / "scratch")
    program = (recipe.folder / "../bin/model").resolve()
    assert recipe.command == (str(program), f"--config={recipe.folder}/config.json")
    assert (program.read_text(), os.access(program, os.X_OK)) == ("old", True)


def test_a_file_too_large_to_send_must_be_on_the_worker(tmp_path, monkeypatch):
    monkeypatch.setattr(shipping, "NEEDED_BYTES", 5)
    write(tmp_path, {"model.py": "", "data.bin": "0123456789"})
    shipment = pack({"python": "model.py:simulate", "files": ["data.bin"]}, tmp_path)
    (tmp_path / "data.bin").unlink()
    with pytest.raises(LoadError, match=r"data\.bin is too large to send"):
        shipment.unpack(tmp_path / "scratch")


def test_a_function_that_cannot_be_pickled_gets_a_remedy(tmp_path):
    stream = (n for n in range(3))
    with pytest.raises(InputError, match=r"cannot be sent to workers.*generator.*model\.py"):
        pack(lambda p, rng: {"y": next(stream)}, tmp_path)


def test_versions_may_differ_in_patch_level_only():
    driver = {"Python": "3.11.7", "torch": "2.4.0+cpu", "wavematch": "0.1.0", "numba": "0.60.0"}
    require_same(driver, {"worker a": {**driver, "Python": "3.11.2", "torch": "2.4.1"}})
    odd = {**driver, "Python": "3.12.1", "wavematch": "0.1.1", "numba": None}
    with pytest.raises(InputError) as caught:
        require_same(driver, {"worker a": odd, "worker b": odd})
    assert str(caught.value).splitlines()[1:4] == [
        "  Python is 3.11.7 here but 3.12.1 on worker a and 1 more",
        "  wavematch is 0.1.0 here but 0.1.1 on worker a and 1 more",
        "  numba is 0.60.0 here but missing on worker a and 1 more",
    ]
