"""The same three visits in each layout of text, as the programs write them."""

import json

VISITS = [("zoë", "/a,b", 5), ("bob", "/b", 70), ("zoë", "/c", 900)]
"""The user, the page and the bytes. They are a second apart."""
START = 1_700_000_000_000
CLOSING = "Processed a total of 3 messages\n"

VALUES = {
    "json": lambda user, page, size: json.dumps(
        {"user": user, "path": page, "bytes": size}, ensure_ascii=False
    ),
    "connect_json": lambda *visit: (
        '{"schema":{"type":"struct","fields":[{"field":"user","type":"string"},'
        '{"field":"path","type":"string"},{"field":"bytes","type":"int32"}]},'
        f'"payload":{VALUES["json"](*visit)}}}'
    ),
    "logfmt": lambda user, page, size: f'user={user} path="{page}" bytes={size}',
    "access_log": lambda user, page, size: (
        f'example.com 192.0.2.1 - {user} [14/Nov/2023:22:13:20 +0000] "GET {page} HTTP/1.1" '
        f'200 {size} "-" "curl/8"'
    ),
}


def lines(pattern, format="json"):
    """A line for each visit, in which `{value}` is a record of that format."""
    return "".join(
        pattern.format(
            n=n,
            ms=START + 1000 * n,
            user=visit[0],
            page=visit[1],
            size=visit[2],
            value=VALUES[format](*visit),
            string=json.dumps(VALUES[format](*visit), ensure_ascii=False),
        )
        + "\n"
        for n, visit in enumerate(VISITS)
    )


CONSOLE = "CreateTime:{ms}\tPartition:0\tOffset:{n}\ttrace:t{n}\tk{n}\t{value}"
KCAT = (
    '{{"topic":"t","partition":0,"offset":{n},"tstype":"create","ts":{ms},"broker":1,'
    '"headers":["trace","t{n}"],"key":"k{n}","payload":{string}}}'
)
ZEEK = (
    "#separator \\x09\n#set_separator\t,\n#empty_field\t(empty)\n#unset_field\t-\n#path\thttp\n"
    "#fields\tts\ttags\tpath\tbytes\tuser\n#types\ttime\tset[string]\tstring\tcount\tstring\n"
    + lines("170000000{n}.000000\tx,y\t{page}\t{size}\t{user}")
    + "#close\t2023-11-14-23-00-00\n"
)
IIS = (
    "#Software: Microsoft Internet Information Services 10.0\n#Version: 1.0\n"
    "#Fields: date time path cs(Referer) bytes user\n"
    + lines("2023-11-14 22:13:2{n} {page} - {size} {user}")
)
CLOUDFRONT = "#Version: 1.0\n#Fields: date time path cs(Referer) bytes user\n" + lines(
    "2023-11-14\t22:13:2{n}\t{page}\t-\t{size}\t{user}"
)

LAYOUTS = {
    "zeek": ("json", ZEEK),
    "iis": ("json", IIS),
    "cloudfront": ("json", CLOUDFRONT),
    "wrappers": ("json", lines('{{"Records": [{value}]}}')),
    "objects on one line": ("json", lines("{value}").replace("\n", "") + "\n"),
    **{name: (name, lines("{value}", name)) for name in VALUES},
    **{f"{name} with keys": (name, lines("k{n}\t{value}", name) + CLOSING) for name in VALUES},
    **{f"{name} from the console": (name, lines(CONSOLE, name)) for name in VALUES},
    **{f"{name} from kcat": (name, lines(KCAT, name)) for name in VALUES},
}
"""The `input.format` and the text of each."""

LOGS = {
    name: lines(pattern)
    for name, pattern in {
        "syslog": "Dec  7 11:05:0{n} host sshd[1{n}]: Failed password for {user}, port {size}",
        "rfc 5424": "<34>1 2003-10-11T22:14:1{n}.003Z host su - ID47 - failed, for {user}",
        "python": "2024-01-01 10:00:0{n},123 - app - INFO - hello {user}",
        "bars": "2024-01-01 10:00:0{n} | INFO | hello {user}",
        "glog": "I0101 10:00:0{n}.123456 1 main.go:12] hello, {user}",
        "no times": "INFO:root:hello, {user}",
    }.items()
} | {"names": "Ada Byron\nAlan Turing\nGrace Hopper\n"}
"""Three lines of text that have delimiters in them, and are no table."""
