"""Keeps the JSON Schema, the manual, the manual page and the completion true to the binary."""

import json
import re
import subprocess
from pathlib import Path

import jsonschema
import pytest

from harness import require, wait_until
from harness.agent import REPOSITORY, binary

DEPLOY = REPOSITORY / "deploy"
SCHEMA = json.loads((DEPLOY / "xbabel.schema.json").read_text())
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)


def run(*argv):
    return subprocess.run([require(argv[0]), *argv[1:]], capture_output=True, text=True, timeout=60)


@pytest.fixture
def refusal(lab):
    """What `xbabel check` has against a configuration, if anything, were its key files there."""
    node = lab.node("a")
    key = json.dumps(lab.key("site", "secret")["file"])

    def of(config):
        text = config if isinstance(config, str) else json.dumps(config)
        path = node.directory / "xbabel.json"
        path.write_text(re.sub(r'"file": "[^"]*"', f'"file": {key}', text))
        done = node.run(binary(), "check", path, check=False)
        return None if done.returncode == 0 else done.stderr

    return of


def resolved(node):
    return SCHEMA["$defs"][node["$ref"].split("/")[-1]] if "$ref" in node else node


def good_values(node):
    node = resolved(node)
    values = [node[key] for key in ("minimum", "maximum", "default") if key in node]
    values += node.get("enum", []) + node.get("examples", [])
    values += [value for option in node.get("anyOf", []) for value in good_values(option)]
    return values + ([True] if node.get("type") == "boolean" else [])


def bad_values(node):
    node = resolved(node)
    beyond = [node[key] + step for key, step in (("minimum", -1), ("maximum", 1)) if key in node]
    return [*beyond, 1.5 if node.get("type") != "number" else "1"]


def walk(node=SCHEMA, wrap=lambda value: value, name=""):
    """Each node of the schema, with a function that puts a value for it into a whole configuration."""
    node = resolved(node)
    yield name, node, wrap
    if "items" in node:
        yield from walk(node["items"], lambda value: wrap([value]), name)
    properties = node.get("properties", {})
    base = {key: good_values(properties[key])[0] for key in node.get("required", [])}
    if name == "static_routes":
        base["interface"] = "eth0"
    for key, child in properties.items():
        if key == "reject":
            # It excludes a next hop, and without one it must be true.
            only_true = {"type": "boolean"}
            yield from walk(only_true, lambda value: wrap({"dst": base["dst"], "reject": value}), key)
        elif key != "$schema":
            yield from walk(child, lambda value, key=key: wrap({**base, key: value}), key)


def test_the_schema_and_xbabel_accept_the_same_values(refusal):
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    key = {"id": "site", "file": "site.key"}
    for name, node, wrap in list(walk())[1:]:
        # The schema cannot say that rtt_min is below rtt_max.
        for value in good_values(node) if not name.startswith("rtt_m") else [node["default"]]:
            config = {"keys": [key], **wrap(value), **({"flow_offload_mark": 1} if value == "marked" else {})}
            assert VALIDATOR.is_valid(config) and refusal(config) is None, config
        for value in bad_values(node):
            assert not VALIDATOR.is_valid(wrap(value)) and name in refusal(wrap(value)), wrap(value)


def test_the_schema_and_the_manual_have_every_key_and_word_that_xbabel_knows(refusal):
    manual = (REPOSITORY / "docs/configuration.md").read_text()
    chains = SCHEMA["properties"]["filters"]["properties"]
    rule_keys = {key for chain in chains.values() for key in chain["items"]["properties"]}
    for name, node, wrap in walk():
        if "properties" in node or "enum" in node:
            message = refusal(wrap({"z" * 30: 0} if "properties" in node else "z" * 30))
            known = set(message.split("expected one of ")[1].strip().split(", "))
            assert known == (rule_keys if name in chains else set(node.get("properties") or node["enum"]))
            assert [word for word in known if not re.search(f"[`.]{re.escape(word)}[`.]", manual)] == []


def test_every_example_is_a_valid_configuration(refusal):
    examples = [(DEPLOY / "xbabel.json").read_text(), (DEPLOY / "kubernetes/xbabel.json").read_text()]
    examples.append(re.sub(r'^( *)// (?=[{"])', r"\1", examples[0], flags=re.MULTILINE))
    for page in REPOSITORY.glob("docs/*.md"), REPOSITORY.glob("*.md"):
        for text in (path.read_text() for path in page):
            examples += re.findall(r"^```jsonc?\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert len(examples) > 5
    for example in examples:
        is_excerpt = example.startswith('"')
        assert refusal("{" + example + "}" if is_excerpt else example) is None, example


def test_the_manual_s_conversion_is_what_convert_prints(tmp_path):
    page = (REPOSITORY / "docs/migration.md").read_text()
    before, after = (re.search(f"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("conf", "json"))
    (tmp_path / "babeld.conf").write_text(before)
    assert run(binary(), "convert", tmp_path / "babeld.conf").stdout == after


def test_the_manual_page_the_cli_page_and_the_completion_have_every_verb_and_option():
    def completions(*words):
        script = 'source "$0"; COMP_WORDS=(xbabel "$@"); COMP_CWORD=$#; _xbabel; echo "${COMPREPLY[@]}"'
        return set(run("bash", "-c", script, DEPLOY / "completion/xbabel.bash", *words).stdout.split())

    assert run("mandoc", "-T", "lint", "-W", "warning", DEPLOY / "xbabel.8").returncode == 0
    pages = [re.sub(".\b", "", run("mandoc", "-T", "ascii", "-O", "width=500", DEPLOY / "xbabel.8").stdout)]
    pages.append((REPOSITORY / "docs/cli.md").read_text())
    verbs = set(re.findall(r"^  ([a-z][a-z-]*) ", run(binary(), "--help").stdout, re.MULTILINE))
    assert completions("") == verbs and "run" in verbs
    for verb in verbs:
        options = set(
            re.findall(r"^  (?:-\w,)?(--[a-z-]+)", run(binary(), verb, "--help").stdout, re.MULTILINE)
        )
        assert completions(verb, "--") == options
        for page in pages:
            assert [word for word in (f"xbabel {verb}", *options) if word not in page] == []


def test_the_manual_gives_a_reason_for_each_sysctl_that_the_agent_changes(lab):
    node = lab.node("a", forwarding=False)
    lab.link(node, lab.node("b"))
    for name in ("all", "default", "to-b"):
        node.sysctl(f"ipv4/conf/{name}/rp_filter", 1)
        node.sysctl(f"ipv6/conf/{name}/accept_ra", 1)
        # A namespace starts with the machine's IPv4 settings, which may be a router's.
        node.sysctl(f"ipv4/conf/{name}/accept_redirects", 1)
        node.sysctl(f"ipv4/conf/{name}/ignore_routes_with_linkdown", 0)

    def settings():
        with node.entered():
            files = [path for path in Path("/proc/sys/net").glob("ipv[46]/**/*") if path.is_file()]
            # Of the readable ones, stable_secret gives an error until it is set.
            return {
                (path, path.read_bytes())
                for path in files
                if path.stat().st_mode & 0o600 == 0o600 and path.name != "stable_secret"
            }

    before = settings()
    agent = lab.xbabel(node, kernel={"set_sysctls": False})
    agent.wait_hellos(1)
    assert settings() == before
    agent.stop()
    agent.configure(kernel={"clear_rp_filter": True})
    agent.start()
    wait_until(lambda: node.sysctl("ipv4/conf/to-b/rp_filter") == "0", "it has set the interface up")
    section = (REPOSITORY / "docs/routing.md").read_text().split("## Sysctls")[1].split("\n## ")[0]
    table = " ".join(line for line in section.splitlines() if line.startswith("| `"))
    explained = set(re.findall(r"`[\w.]+\.(\w+)`", table))
    assert {path.name for path, _ in settings() - before} == explained


def test_the_manual_says_that_xdp_skips_the_qdisc_and_how_to_keep_it():
    paragraphs = re.split(r"\n(?:\n|- )", (REPOSITORY / "docs/fast-path.md").read_text())
    [said] = [" ".join(each.split()) for each in paragraphs if "fq_codel" in each]
    assert "XDP skips" in said and '`"dataplane": "tc"`' in said
