"""A user of the portal over plain HTTP: it keeps its cookie, and fills in the forms it is shown."""

from urllib.parse import urlencode

from lxml import html

from adapter.cli.client import Client

FORM = "application/x-www-form-urlencoded"


class Shown:
    def __init__(self, reply):
        self.status, self.body, self.headers = reply

    def find(self, path):
        return html.fromstring(self.body).xpath(path)

    @property
    def text(self):
        return " ".join(" ".join(self.find("//main//text()")).split())

    def rows(self, table="//table"):
        return [
            [" ".join(cell.text_content().split()) for cell in row]
            for row in self.find(f"{table}/tbody/tr")
        ]

    def form(self, n=0):
        """The address and the values of one of the page's own forms that change something."""
        form = self.find("//main//form[@method='post']")[n]
        return form.action, dict(form.form_values())


class Surfer:
    def __init__(self, url):
        self.client, self.cookie = Client(url), ""

    def request(self, method, path, body=None, **headers):
        reply = self.client.request(method, path, body, {"Cookie": self.cookie, **headers})
        self.cookie = reply.headers.get("Set-Cookie", self.cookie).partition(";")[0]
        return Shown(reply)

    def get(self, path):
        return self.request("GET", path)

    def post(self, path, values, **headers):
        return self.request(
            "POST", path, urlencode(values).encode(), **{"Content-Type": FORM, **headers}
        )

    def submit(self, shown, n=0, to="", **changes):
        action, values = shown.form(n)
        return self.post(action or to, values | changes)

    def upload(self, path, content):
        part = '--part\r\nContent-Disposition: form-data; name="{}"{}\r\n\r\n'
        head = part.format("csrf", "") + f"{self.csrf}\r\n" + part.format("file", '; filename="f"')
        body, type_ = (
            head.encode() + content + b"\r\n--part--\r\n",
            "multipart/form-data; boundary=part",
        )
        return self.request("POST", path, body, **{"Content-Type": type_})

    def follow(self, shown):
        assert shown.status == 303, shown.text
        return self.get(shown.headers["Location"])

    def log_in(self, name, password, **more):
        return self.submit(self.get("/login"), name=name, password=password, **more)

    @property
    def csrf(self):
        return self.get("/password").form()[1]["csrf"]


def new_user(daemon, name, party):
    """Logged in."""
    login = {"name": name, "password": "correct horse battery"}
    daemon.operator.call("POST", "/api/v1/users", login | {"party": party})
    surfer = Surfer(daemon.url)
    surfer.log_in(**login)
    return surfer
