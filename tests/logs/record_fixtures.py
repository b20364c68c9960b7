"""Has real servers write fixtures/recorded: python -m tests.logs.record_fixtures [SERVER...]

Each server gets the same requests, on loopback. What the client saw goes to SERVER.json, as the truth.
It needs gunicorn, a JDK, and Debian's nginx, apache2, haproxy, squid, uwsgi-plugin-python3
and tomcat10-common.
"""

import http.client
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from collectors.logs.access import servers
from tests.support import free_port, wait_until

FOLDER = Path(__file__).parent / "fixtures" / "recorded"
SLEEPS_MS = [2300, 40, 120, 60, 300, 20, 80, 1400, 50, 200, 30, 90]
APP = """
import time
def application(environ, respond):
    time.sleep(int(environ["QUERY_STRING"][3:]) / 1000)
    respond("200 OK", [("Content-Length", "2")])
    return [b"ok"]
"""
COMBINED = r"%h %l %u %t \"%r\" %>s %b \"%{Referer}i\" \"%{User-Agent}i\""
# By the name of the fixture: a server's format string, which the tests also pass as --log-format.
STRINGS = {
    "nginx-advised": servers.NGINX.advice,
    "nginx-bare": """log_format bare '$remote_addr - $remote_user [$time_local] "$request" '
        '$status $body_bytes_sent "$http_referer" "$http_user_agent" "$http_x_forwarded_for" '
        '$upstream_connect_time $upstream_response_time $request_time $request_length $pipe';""",
    "nginx-piped": "log_format piped '$time_iso8601|$host|$request_method|$uri$is_args$args|$status|"
    """$request_time|"$request"|$upstream_addr';""",
    "apache-advised": servers.APACHE.advice,
    "apache-micros": f'LogFormat "%v:%p {COMBINED} %D" micros',
    "apache-both": f'LogFormat "{COMBINED} %I %O **%T/%D**" both',
    "apache-fraction": r'LogFormat "%h [%{%d/%b/%Y:%T}t.%{msec_frac}t %{%z}t] \"%r\" %>s %b %{ms}Tms" ms',
    "gunicorn": servers.GUNICORN.advice.split("'")[1],
    "tomcat-advised": servers.TOMCAT.advice.split('"')[1],
}


def strings(server):
    return {name: text for name, text in STRINGS.items() if name.startswith(server)}


def nginx(home, port, backend):
    logs = "".join(
        f"{text} access_log {name}.log {text.split()[1]};" for name, text in strings("nginx").items()
    )
    (home / "conf").write_text(
        f"daemon off; pid pid; events {{}} http {{ {logs} access_log nginx-stock.log; "
        f"server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass http://127.0.0.1:{backend}; }} }} }}"
    )
    return ["nginx", "-p", home, "-c", "conf", "-e", "stderr"]


def apache(home, port, backend):
    lines = [
        f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so"
        for name in ("mpm_event", "authz_core", "proxy", "proxy_http")
    ]
    lines += [f"{text}\nCustomLog {name}.log {text.split()[-1]}" for name, text in strings("apache").items()]
    lines += [f'CustomLog apache-stock.log "{COMBINED} %I %O"', "ServerName localhost", "PidFile pid"]
    lines += [f"Listen 127.0.0.1:{port}", f"ProxyPass / http://127.0.0.1:{backend}/", "ErrorLog errors"]
    (home / "conf").write_text("\n".join([*lines, "User nobody", "Group nogroup", ""]))
    return ["apache2", "-d", home, "-f", "conf", "-DFOREGROUND"]


def haproxy(home, port, backend):
    (home / "conf").write_text(
        "global\n log stdout format rfc3164 local0\ndefaults\n mode http\n log global\n option httplog\n"
        " option dontlognull\n timeout connect 5s\n timeout client 9s\n timeout server 9s\n"
        f"frontend web\n bind 127.0.0.1:{port}\n default_backend app\n"
        " capture request header User-Agent len 40\n"
        f"backend app\n server one 127.0.0.1:{backend} maxconn 2\n"
    )
    return ["sh", "-c", "exec haproxy -f conf > haproxy.log"]


def squid(home, port, backend):
    (home / "conf").write_text(
        f"http_port 127.0.0.1:{port} accel defaultsite=localhost\nhttp_access allow all\ncache deny all\n"
        f"cache_peer 127.0.0.1 parent {backend} 0 no-query no-digest no-netdb-exchange originserver\n"
        f"acl gets method GET\naccess_log stdio:{home}/squid.log squid gets\ncache_log /dev/null\n"
        "pid_filename none\npinger_enable off\ndns_nameservers 127.0.0.1\nvisible_hostname localhost\n"
        "shutdown_lifetime 0 seconds\n"
    )
    return ["squid", "-N", "-f", home / "conf"]


def gunicorn(home, port, backend, log="gunicorn.log"):
    logging = ["--access-logfile", log, "--access-logformat", STRINGS["gunicorn"]]
    return ["gunicorn", "--threads", 4, "-b", f"127.0.0.1:{port}", *logging, "app"]


def uwsgi(home, port, backend):
    options = [
        "--plugins",
        "python3,logfile",
        "--wsgi-file",
        "app.py",
        "--threads",
        4,
        "--master",
        "--die-on-term",
    ]
    return ["uwsgi", "--http-socket", f"127.0.0.1:{port}", *options, "--req-logger", f"file:{home}/uwsgi.log"]


def tomcat(home, port, backend):
    valve = (
        'className="org.apache.catalina.valves.AccessLogValve" directory="." rotatable="false" suffix=".log"'
    )
    files = {
        "conf/server.xml": '<Server port="-1"><Service name="s">'
        f'<Connector address="127.0.0.1" port="{port}"/>'
        '<Engine name="e" defaultHost="localhost"><Host name="localhost" appBase="webapps">'
        f'<Valve {valve} prefix="tomcat-advised" pattern="{STRINGS["tomcat-advised"]}"/>'
        "</Host></Engine></Service></Server>",
        "webapps/ROOT/WEB-INF/web.xml": "<web-app><servlet><servlet-name>s</servlet-name>"
        "<servlet-class>Sleep</servlet-class></servlet><servlet-mapping><servlet-name>s</servlet-name>"
        "<url-pattern>/</url-pattern></servlet-mapping></web-app>",
        "Sleep.java": "import jakarta.servlet.http.*; public class Sleep extends HttpServlet {"
        "public void doGet(HttpServletRequest in, HttpServletResponse out) {"
        'try { Thread.sleep(Long.parseLong(in.getParameter("ms"))); } catch (Exception e) {} } }',
    }
    for name, text in files.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)
    classes = ["-cp", "/usr/share/tomcat10/lib/servlet-api.jar", "-d", "webapps/ROOT/WEB-INF/classes"]
    subprocess.run(["javac", *classes, "Sleep.java"], cwd=home, check=True)
    return ["env", f"CATALINA_BASE={home}", "/usr/share/tomcat10/bin/catalina.sh", "run"]


SERVERS = {server.__name__: server for server in (nginx, apache, haproxy, squid, gunicorn, uwsgi, tomcat)}


@contextmanager
def running(command, home, port):
    environment = os.environ | {
        "TZ": "UTC" if "haproxy" in str(command) or "uwsgi" in command else "Asia/Kolkata"
    }
    with subprocess.Popen(
        list(map(str, command)), cwd=home, env=environment, start_new_session=True
    ) as process:
        try:
            wait_until(lambda: socket.create_connection(("127.0.0.1", port)).close() is None, command[0], 20)
            yield
        finally:
            process.terminate()


def request(port, number):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=20)
    start = time.time()
    connection.request("GET", f"/items/{number}?ms={SLEEPS_MS[number]}", headers={"User-Agent": 'Tab 10" x'})
    response = connection.getresponse()
    response.read()
    assert response.status == 200
    return {"start": round(start, 4), "end": round(time.time(), 4), "slept": SLEEPS_MS[number] / 1000}


def record(name):
    with tempfile.TemporaryDirectory() as folder:
        home, port, backend = Path(folder), free_port(), free_port()
        home.chmod(0o777)
        (home / "app.py").write_text(APP)
        with (
            running(gunicorn(home, backend, None, os.devnull), home, backend),
            running(SERVERS[name](home, port, backend), home, port),
            ThreadPoolExecutor(3) as clients,
        ):
            seen = list(clients.map(lambda number: request(port, number), range(len(SLEEPS_MS))))
            time.sleep(0.5)  # a line is written just after its response
        for log in home.glob("*.log"):
            shutil.copyfile(log, FOLDER / log.name)
        (FOLDER / f"{name}.json").write_text(json.dumps(seen) + "\n")


if __name__ == "__main__":
    for server in sys.argv[1:] or SERVERS:
        record(server)
