"""Each guide's blocks, as written but for free ports, in an empty folder and on the built wheel."""

import json
import os
import re
import signal
import subprocess
import sys
import sysconfig
import tempfile
import venv
from contextlib import suppress

import pytest

from gridcast_services.local.process import free_port
from tests.rig.engine import ROOT
from tests.rig.mqtt import mosquitto
from tests.rig.servers import program
from tests.rig.weather import local_server

AS_SHELL = {"toml": "cat > gridcast.toml <<'BLOCK'\n{}BLOCK\n", "python": "python - <<'BLOCK'\n{}BLOCK\n", "sh": "{}"}
AS_SHELL["yaml"] = ""  # for Home Assistant


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """It borrows this environment's other packages, but not its editable gridcast."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    venv.create(folder / "venv", symlinks=True)
    install = ["install", "--no-deps", "--no-index", "--quiet", *folder.glob("*.whl")]
    subprocess.run([sys.executable, "-m", "pip", "--python", folder / "venv/bin/python", *install], check=True)
    [packages] = folder.glob("venv/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "venv"


@pytest.fixture
def follow(installed, tmp_path):
    def run(guide, *programs, weather=""):
        text = (ROOT / "docs" / "guides" / f"{guide}.md").read_text()
        script = "".join(
            AS_SHELL[kind].format(block) for kind, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)
        )
        script = script.replace("https://api.open-meteo.com/v1/forecast", weather)
        ports = {port: str(free_port()) for port in ("1883", "8000", "6390", "9090", "9092")}
        script = re.sub(r"\b(1883|8000|6390|9090|9092)\b", lambda found: ports[found[0]], script)
        path = [installed / "bin", *(os.path.dirname(program(name)) for name in programs), os.environ["PATH"]]  # noqa: PTH120
        with tempfile.TemporaryDirectory(dir="/tmp", prefix="t") as scratch, tempfile.TemporaryFile("w+") as output:
            variables = {"VIRTUAL_ENV": str(installed), "PATH": os.pathsep.join(map(str, path)), "PYTHONPATH": ""}
            variables |= {"TMPDIR": scratch, "no_proxy": "127.0.0.1"}
            command = ["bash", "-ec", f"trap 'kill $(jobs -p); wait' EXIT\n{script}"]
            shell = subprocess.Popen(
                command, cwd=tmp_path, env=os.environ | variables, stdout=output, stderr=output, start_new_session=True
            )
            try:
                with suppress(subprocess.TimeoutExpired):
                    shell.wait(240)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(shell.pid, signal.SIGKILL)
            output.seek(0)
            shown = output.read()
        assert shell.returncode == 0, shown
        return shown

    return run


def test_operations(follow, tmp_path):
    shown = follow("operations", "curl", "prometheus", "promtool")
    for text in ("an embedded Redis can start", '{"status":"ok"}', '"matching":2', "SUCCESS", "is Ready"):
        assert text in shown
    first = json.loads((tmp_path / "engine.log").read_text().splitlines()[0])
    assert first["level"] == "info" and first["message"].startswith("dashboard at")


def test_dispatch(follow):
    shown = follow("dispatch", "curl")
    for text in (
        '"model":{"name":"derived"',
        '"missing":[]',
        "UTC: charge",
        '"above":[{"threshold":170',
        '"pv_power_forecast"',
    ):
        assert text in shown


def test_fleet(follow, tmp_path):
    shown = follow("fleet", "curl", "openssl")
    assert len((tmp_path / "gridcast.toml").read_text().splitlines()) <= 30
    assert shown.count('{"accepted":800,"refused":[]}') == 4 and "warning" not in shown
    assert 20 < float(re.search(r'"median":([\d.]+)', shown)[1]) < 50
    for text in ('"Europe/Berlin"    # from [streams."acme-*"]', '"matching":150', "does not open", '"no_ticks"'):
        assert text in shown


def test_home(follow):
    with local_server() as server:
        shown = follow("home", "curl", weather=server.url)
    assert "of cloud_cover, global_tilted_irradiance, temperature_2m" in shown and len(server.queries) == 2
    assert re.search(r"^4(8|7\.5) hours cost", shown, re.MULTILINE) and "at 0.167  charge +" in shown


def test_sensors(follow):
    shown = follow("sensors", "curl", mosquitto(), "mosquitto_pub")
    state = json.loads(re.search(r'\{"status":"warming_up".*', shown)[0])
    assert (state["median"], state["unit"]) == (pytest.approx(1.2, rel=0.05), "kW")
    assert shown.count("[feeds.home-assistant]") == 1
    for text in ("takes the feeds' topic filters", "not a number: '412 W'", "1 tick sent", '"accepted":1'):
        assert text in shown


def test_trading(follow, tmp_path, kafka_installed):
    shown = follow("trading", "curl", "kcat", "javac")
    for text in (
        "q0.83",
        "over 100 with",
        "a cap at 90 pays",
        "the spread turns negative with",
        "above 100",
        "+00:00 ok",
        "event: forecast",
        '"stream":"simulated-north"',
    ):
        assert text in shown
    assert re.search(r"simulated-\w+ until", shown)
    assert "Forecast" in json.loads((tmp_path / "forecast.schema.json").read_text())["$defs"]


def test_studies(follow, tmp_path, chromium):
    assert "spreading the flows over Ray" in follow("studies")
    wind, planning, live = (
        json.loads((tmp_path / name / "study.json").read_text()) for name in ("wind", "planning", "live")
    )
    assert wind["distributions"]["Weibull"]["parameters"]["c"] == pytest.approx(2, abs=0.05)
    assert (len(wind["distributions"]), len(wind["extremes"])) == (10, 7)
    assert planning["methods"]["two-point"]["errors"]["voltage"]["deviation"] < 0.1
    assert live["methods"]["monte-carlo"]["flows"] == 20 * len(live["steps"]) >= 60
    for name, charts in (("wind", 4), ("planning", 4), ("live", 6)):
        page = chromium.rendered((tmp_path / name / "report.html").as_uri())
        assert page.count("<svg") == charts and not re.search(r'(src|href)="(?!#|data:)', page)
