"""Four web applications, each behind nginx, whose access log is the recording."""

import getpass
import random
import shutil
import sqlite3
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from pathlib import Path

from benchmarks.applications.hosting import Application, Target, behind_nginx, daemon, execute, free_port
from benchmarks.applications.stores import mariadb_server, run_sql
from benchmarks.rig.servers import HOST

_TOMCAT = Path("/usr/share/tomcat10")
_ITEMS = 200  # Tickets, shops or posts.


def _prose(rng: random.Random, words: int) -> str:
    return " ".join(f"word{int(rng.paretovariate(0.5)) % 5000}" for _ in range(words))


def _proxy_to(port: int) -> str:
    return f"proxy_pass http://{HOST}:{port}; proxy_http_version 1.1;"


def _prepare_tomcat(folder: Path) -> None:
    for name in ("docs", "examples"):
        shutil.copytree(f"{_TOMCAT}-{name}/{name}", folder / "webapps" / name, ignore_dangling_symlinks=True)
    (folder / "conf").mkdir()
    (folder / "conf" / "server.xml").write_text(f"""
        <Server port="-1"><Service name="Catalina">
          <Connector address="{HOST}" port="${{port}}" acceptCount="2048"
            compression="on" useSendfile="false"/>
          <Engine name="Catalina" defaultHost="localhost"><Host name="localhost" autoDeploy="false"/></Engine>
        </Service></Server>
    """)
    (folder / "conf" / "web.xml").write_text("""
        <web-app xmlns="https://jakarta.ee/xml/ns/jakartaee" version="6.0">
          <servlet>
            <servlet-name>default</servlet-name>
            <servlet-class>org.apache.catalina.servlets.DefaultServlet</servlet-class>
            <init-param><param-name>listings</param-name><param-value>true</param-value></init-param>
          </servlet>
          <servlet>
            <servlet-name>jsp</servlet-name><servlet-class>org.apache.jasper.servlet.JspServlet</servlet-class>
          </servlet>
          <servlet-mapping><servlet-name>default</servlet-name><url-pattern>/</url-pattern></servlet-mapping>
          <servlet-mapping><servlet-name>jsp</servlet-name><url-pattern>*.jsp</url-pattern></servlet-mapping>
          <mime-mapping><extension>html</extension><mime-type>text/html</mime-type></mime-mapping>
        </web-app>
    """)


@asynccontextmanager
async def _tomcat(folder: Path) -> AsyncIterator[Target]:
    port = free_port()
    # On one core, the optimizing compiler would still be changing the capacity minutes later.
    options = ["-XX:TieredStopAtLevel=1", "-Xmx256m", "-cp", f"{_TOMCAT}/bin/*", f"-Dport={port}"]
    options += [f"-Dcatalina.home={_TOMCAT}", f"-Dcatalina.base={folder}"]
    options += ["-Dtomcat.util.scan.StandardJarScanFilter.jarsToSkip=*.jar"]
    with daemon(folder, port, "java", *options, "org.apache.catalina.startup.Bootstrap"):
        async with behind_nginx(folder, _proxy_to(port)) as target:
            for path in TOMCAT.mix:  # The first request for a page compiles it.
                await target.ask(path)
            yield target


TOMCAT = Application(
    "Tomcat 10.1 on OpenJDK 17: its example JSPs, folder listings and its manual, compressed on the fly",
    _prepare_tomcat,
    _tomcat,
    (
        "/docs/",
        "/docs/config/",
        "/docs/changelog.html",
        "/docs/config/http.html",
        "/docs/config/valve.html",
        "/docs/manager-howto.html",
        "/examples/jsp/jsp2/el/basic-arithmetic.jsp",
        "/examples/jsp/jsp2/jspattribute/shuffle.jsp",
    ),
)


def _prepare_trac(folder: Path) -> None:
    execute("trac-admin", folder / "project", "initenv", "Project", "sqlite:db/trac.db")
    rng, stamp = random.Random(0), 1_700_000_000_000_000
    with closing(sqlite3.connect(folder / "project" / "db" / "trac.db")) as database, database:
        database.executemany(
            "INSERT INTO ticket (type, time, changetime, component, priority, reporter, milestone, status,"
            " summary, description) VALUES ('defect', ?, ?, 'component1', 'major', 'load', ?, 'new', ?, ?)",
            [(stamp, stamp, f"milestone{1 + n % 4}", _prose(rng, 6), _prose(rng, 80)) for n in range(_ITEMS)],
        )


@asynccontextmanager
async def _trac(folder: Path) -> AsyncIterator[Target]:
    port = free_port()
    command = [f"TRAC_ENV={folder / 'project'}", "waitress-serve", f"--listen={HOST}:{port}", "--threads=4"]
    with daemon(folder, port, "env", *command, "trac.web.main:dispatch_request"):
        async with behind_nginx(folder, _proxy_to(port)) as target:
            for path in TRAC.mix:  # The first request for a page compiles its templates.
                await target.ask(path.format(1))
            yield target


TRAC = Application(
    "Trac 1.6 on SQLite, under waitress with 4 threads: tickets, queries and wiki pages",
    _prepare_trac,
    _trac,
    ("/ticket/{}", "/ticket/{}?format=rss", "/wiki/WikiStart", "/query?id={}&format=csv", "/wiki/SandBox"),
    _ITEMS,
)


def _prepare_datasette(folder: Path) -> None:
    rng = random.Random(0)
    with closing(sqlite3.connect(folder / "sales.db")) as database, database:
        database.execute(
            "CREATE TABLE sales (id INTEGER PRIMARY KEY, shop INT, kind INT, price INT, note TEXT)"
        )
        database.execute("CREATE INDEX by_shop ON sales (shop)")
        rows = [
            (rng.randint(1, _ITEMS), rng.randrange(8), rng.randrange(500), _prose(rng, 5))
            for _ in range(40_000)
        ]
        database.executemany("INSERT INTO sales (shop, kind, price, note) VALUES (?, ?, ?, ?)", rows)


@asynccontextmanager
async def _datasette(folder: Path) -> AsyncIterator[Target]:
    port = free_port()
    # With these limits a crowded server does all of the work that it was asked for, as a quiet one does.
    settings = {"sql_time_limit_ms": 60_000, "facet_time_limit_ms": 60_000, "suggest_facets": "off"}
    options = [word for name, value in settings.items() for word in ("--setting", name, value)]
    with daemon(folder, port, "datasette", "serve", "-i", "sales.db", "-h", HOST, "-p", port, *options):
        async with behind_nginx(folder, _proxy_to(port)) as target:
            yield target


DATASETTE = Application(
    "Datasette 0.65 on uvicorn: an asyncio loop with 3 threads for SQLite, serving tables, facets and rows",
    _prepare_datasette,
    _datasette,
    (
        "/sales/sales/{}",
        "/sales/sales/{}.json",
        "/sales/sales?shop={}&_size=20",
        "/sales/sales.json?shop={}&_facet=kind",
        "/sales.json?sql=select+kind,avg(price)+from+sales+where+price={}+group+by+1",
    ),
    _ITEMS,
)


def _configure_wordpress(folder: Path, database_port: int) -> None:
    (folder / "site" / "wp-config.php").write_text(f"""<?php
        define('DB_HOST', '{HOST}:{database_port}'); define('DB_NAME', 'blog');
        define('DB_USER', 'root'); define('DB_PASSWORD', '');
        define('WP_HOME', 'http://localhost'); define('WP_SITEURL', WP_HOME);
        define('WP_DEFAULT_THEME', 'twentytwentyone'); define('DISABLE_WP_CRON', true);
        // It must send no request and no mail of its own.
        foreach (['pre_http_request', 'pre_wp_mail'] as $hook)
            $wp_filter[$hook][10][] = ['function' => fn() => new WP_Error(), 'accepted_args' => 0];
        $table_prefix = 'wp_';
        require_once ABSPATH . 'wp-settings.php';
    """)


def _prepare_wordpress(folder: Path) -> None:
    site, rng = folder / "site", random.Random(0)
    execute("cp", "-rL", "/usr/share/wordpress", site)
    posts = "".join(
        f"wp_insert_post(['post_status' => 'publish', 'post_author' => 1, 'post_title' => '{_prose(rng, 5)}',"
        f" 'post_content' => '{_prose(rng, rng.randint(100, 1000))}', 'import_id' => {n}]);"
        for n in range(1, 5 * _ITEMS)
    )
    with mariadb_server(folder) as port:
        run_sql(port, "CREATE DATABASE blog")
        _configure_wordpress(folder, port)
        script = f"""<?php
            define('WP_INSTALLING', true); $_SERVER['HTTP_HOST'] = 'localhost';
            require '{site}/wp-load.php'; require '{site}/wp-admin/includes/upgrade.php';
            wp_install('Blog', 'author', 'author@example.com', false);
            update_option('permalink_structure', '');
            foreach ([1, 2, 3] as $sample) wp_delete_post($sample, true);
            $wpdb->query('BEGIN'); {posts} $wpdb->query('COMMIT');
        """
        execute("php", stdin=script)


@asynccontextmanager
async def _wordpress(folder: Path) -> AsyncIterator[Target]:
    port = free_port()
    pool = [f"listen = {HOST}:{port}", f"user = {getpass.getuser()}", "pm = static", "pm.max_children = 5"]
    (folder / "fpm.conf").write_text(
        "\n".join(["[global]", f"error_log = {folder}/fpm.log", "[www]", *pool, ""])
    )
    location = f"""
        include /etc/nginx/fastcgi_params; fastcgi_pass {HOST}:{port};
        fastcgi_param SCRIPT_FILENAME {folder}/site/index.php;
    """
    with mariadb_server(folder) as database_port:
        _configure_wordpress(folder, database_port)
        with daemon(folder, port, "php-fpm8.2", "--nodaemonize", "-R", "-y", folder / "fpm.conf"):
            async with behind_nginx(folder, location) as target:
                yield target


WORDPRESS = Application(
    "WordPress 6.1 on php-fpm with 5 children, before MariaDB 10.11 on the same core:"
    " posts, searches and the API",
    _prepare_wordpress,
    _wordpress,
    ("/?p={}", "/?p={}", "/?rest_route=/wp/v2/posts/{}", "/?s=word{}", "/?feed=rss2&p={}"),
    _ITEMS,
)
