import re
import subprocess
import sys

import pytest

from tests.portal.surfer import Surfer
from tests.support.daemons import eventually


@pytest.mark.slow
def test_the_demo_stays_up_in_a_correction_cycle_and_one_clock_moves_both(tmp_path):
    command = [sys.executable, "-m", "adapter", "demo", "--serve", "--folder", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            said = ""
            while "Ctrl-C" not in said:
                said += demo.stdout.readline() or sys.exit(f"the demo ended: {said}")
            home, abroad = re.findall(r"http://\S+", said)[-2:]
            operator, trader = Surfer(home), Surfer(abroad)
            for surfer, name in (operator, "operator"), (trader, "trader-b"):
                assert surfer.log_in(name, re.search(r"Password: (\w+)", said)[1]).status == 303
            assert "Review the correction" in trader.get("/matching").text
            moved = operator.post("/clock", {"csrf": operator.csrf, "to": "2027-01-11 15:31"})
            assert moved.status == 303
            eventually(lambda: "confirmed" in trader.get("/matching").text)
            assert "Review the correction" not in trader.get("/matching").text
        finally:
            demo.terminate()
        assert "is verified" in demo.stdout.read()
    assert demo.returncode == 0
