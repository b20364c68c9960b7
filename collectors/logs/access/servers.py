"""The servers that write the combined format. Their lines look alike, and mean different things."""

from dataclasses import dataclass
from typing import Literal

_NGINX_COMBINED = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent"'
)
NGINX_TIMES = "rt=$request_time urt=$upstream_response_time msec=$msec ua=$upstream_addr"
_APACHE = r"%h %l %u %t \"%r\" %>s %b \"%{Referer}i\" \"%{User-Agent}i\" %D %{usec}t"
_TOMCAT = 'pattern="%h %l %u %t &quot;%r&quot; %s %b %Dus %{end:msec}t"'


@dataclass(frozen=True)
class Server:
    name: str
    title: str
    advice: str
    marks: Literal["start", "end"]  # what its ordinary timestamp stands for
    whole_unit: str | None  # of a duration that is a bare whole number


NGINX = Server("nginx", "nginx", f"log_format timed '{_NGINX_COMBINED} {NGINX_TIMES}';", "end", None)
APACHE = Server("apache", "Apache httpd", f'LogFormat "{_APACHE}" timed', "start", "us")
GUNICORN = Server(
    "gunicorn",
    "gunicorn",
    """--access-logformat '%(h)s %(l)s %(u)s %(t)s "%(r)s" %(s)s %(b)s "%(f)s" "%(a)s" %(L)s'""",
    "end",
    "us",
)
TOMCAT = Server("tomcat", "Tomcat 10 and later", _TOMCAT, "end", "us")
TOMCAT_9 = Server("tomcat9", "Tomcat 9 and earlier", _TOMCAT.replace("%Dus", "%Dms"), "end", "ms")
SERVERS = {server.name: server for server in (NGINX, APACHE, GUNICORN, TOMCAT, TOMCAT_9)}

HOW_TO_LOG = (
    "If it has none, make the server log it, then run again.\n"
    f"nginx, in the http block:\n  {NGINX.advice}\n  access_log /var/log/nginx/access.log timed;\n"
    f"Apache:\n  {APACHE.advice}\n  CustomLog /var/log/apache2/access.log timed\n"
    "For other servers, see `opanalysis formats`. If a duration is there, point to it with --log-format."
)
