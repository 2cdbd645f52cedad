import pytest

from adapter.cli.demo.sandbox import free_port
from adapter.service.bootstrap import open_node
from adapter.service.config.market import market_configuration
from adapter.service.config.rulebooks import shipped_rulebooks
from adapter.service.config.settings import load_settings
from adapter.service.errors import CannotStart
from adapter.shipped import shipped
from tests.support.daemons import amend

STARTER = (shipped("config") / "tieline.toml").read_text()


def fault(path, text):
    path.write_text(text)
    with pytest.raises(CannotStart) as found:  # noqa: PT011 - the caller checks the text
        market_configuration(load_settings(path))
    return str(found.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("listen =", "lisen =", "node.lisen: unknown key; expected one of name, eic, area, listen"),
        ('"127.0.0.1:8400"', "8400", "node.listen: expected a text in quotes, got a whole number"),
        ("127.0.0.1:8400", "localhost", "node.listen: expected host:port"),
        ("99XTSO-HU------Z", "99XTSO-HU------A", "node.eic: 99XTSO-HU------A is not a valid EIC: its check character is A, expected Z"),
        ('area = "10YHU-MAVIR----U"', "", "node.area: missing"),
        ("# sandbox_clock = 2027-01-11T08:00:00Z", "sandbox_clock = 2027-01-11T07:00:00", "node.sandbox_clock: expected a time such as 2027-01-11T07:00:00Z with a timezone"),
        ('"HU-HR"', '"HUHR"', "border[0].name: expected two zones"),
        ('allocates = ["hu-hr-daily"]', 'allocates = ["other"]', "border[0].allocates: expected names from rulebooks"),
        ("hu-hr-daily", "hu-hr", "border[0].rulebooks: expected a file or one of"),
        ('rulebooks = ["hu-hr-daily"', 'rulebooks = ["ro-hu-shadow", "hu-hr-daily"', "border[0].rulebooks: expected at most one daily"),
        ("10YHR-HEP------M", "10YHU-MAVIR----U", "border.neighbour_area: 10YHU-MAVIR----U is used twice"),
        ('listen = "127.0.0.1:8400"', 'listen = "0.0.0.0:8400"', "node.listen: 0.0.0.0:8400 is open to the network; expected tls.certificate"),
        ('data = "data"', 'database = "mysql://a:secret@b/c"', "node.database: expected postgresql://..., or no such key for SQLite"),
        ("[node]", '[tls]\nkey = "k.pem"\n[node]', "tls.certificate: missing, and key needs it"),
        ("[node]", "[limits]\nburst = 0\n[node]", "limits.burst: expected a whole number >= 1"),
        ("[node]", '[mail]\nhost = "localhost"\nsender = "Desk <a@b>"\n[node]', "mail.sender: expected an e-mail address"),
        ("[node]", '[mail]\nhost = "relay"\nsender = "a@b"\nsecurity = "none"\nusername = "u"\npassword_file = "p"\n[node]', "mail.security: expected starttls or tls"),
        ("[node]", "[node", "this is not valid TOML"),
    ],
)  # fmt: skip
def test_a_bad_setting_names_the_file_the_key_and_what_was_expected(tmp_path, old, new, message):
    path = tmp_path / "tieline.toml"
    assert fault(path, STARTER.replace(old, new)).startswith(f"{path}: {message}")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_bids = 10", 'ties = "luck"', "auction.ties: expected one of time, pro_rata, equal_split, equal_split_by_bid, got 'luck'"),
        ("10:00:00", '"ten"', "auction.closes_at: expected a time such as 09:00:00"),
        ("10:00:00", "08:00:00", "auction: expected offer_at, closes_at and results_at in that order"),
        ('"HR"', '"Croatia!"', "calendar.holidays: expected a country code"),
    ],
)  # fmt: skip
def test_a_bad_rulebook_names_its_own_file(tmp_path, old, new, message):
    rulebook = tmp_path / "own.toml"
    rulebook.write_text(shipped_rulebooks()["hu-hr-daily"].read_text().replace(old, new))
    found = fault(tmp_path / "tieline.toml", STARTER.replace("hu-hr-daily", "own.toml"))
    assert found.startswith(f"{rulebook}: {message}")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_saved_by_a_windows_editor_are_read(tmp_path, encoding):
    path = tmp_path / "tieline.toml"
    path.write_text(STARTER.replace("Example", "Hévíz"), encoding, newline="\r\n")
    assert load_settings(path).node.name == "Hévíz TSO"


@pytest.mark.parametrize("sandbox_first", [True, False])
def test_data_never_opens_with_the_other_kind_of_clock(tmp_path, sandbox_first):
    path = tmp_path / "tieline.toml"
    real, sandbox = STARTER, STARTER.replace("# sandbox_clock", "sandbox_clock")
    path.write_text(sandbox if sandbox_first else real)
    with open_node(load_settings(path)):
        path.write_text(real if sandbox_first else sandbox)
    with (
        pytest.raises(CannotStart, match=r"node\.sandbox_clock.*never opens"),
        open_node(load_settings(path)),
    ):
        pass


def test_listening_in_the_clear_beyond_loopback_can_be_allowed(tmp_path):
    path = tmp_path / "tieline.toml"
    path.write_text(STARTER.replace("127.0.0.1", "0.0.0.0") + "[tls]\nallow_plain = true\n")
    assert load_settings(path).own_url == "http://127.0.0.1:8400"


@pytest.mark.parametrize("password", ["hush", "hush%zz", "hush/hush", "hush@hush", "hush hush"])
def test_a_database_that_cannot_be_opened_is_named_without_its_password(tmp_path, password):
    path = tmp_path / "tieline.toml"
    path.write_text(STARTER)
    amend(path, f"postgresql://tieline:{password}@127.0.0.1:{free_port()}/tieline")
    with (
        pytest.raises(CannotStart, match=r"node\.database") as found,
        open_node(load_settings(path)),
    ):
        pass
    assert "hush" not in str(found.value)
