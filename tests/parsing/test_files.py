import json
import time

import pytest
import yaml

from tests.suite.reading import load, only_case, problems, refusal

QUERIES = [("Résumé, “draft”\nplease", True), ("no", False)]
RECORDS = [{"query": query, "should_trigger": label} for query, label in QUERIES]
TEXTS = {
    "a.json": json.dumps(RECORDS, indent=1, ensure_ascii=False),
    "a.jsonl": "\n".join(json.dumps(record, ensure_ascii=False) for record in RECORDS),
    "a.yaml": yaml.safe_dump(RECORDS, allow_unicode=True),
    "a.csv": 'query,should_trigger\n"Résumé, “draft”\nplease",true\nno,false\n',
}


def queries(content, name):
    return [(case.prompt, case.should_trigger) for case in load(content, name).cases]


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends_change_nothing(name, encoding):
    assert queries(TEXTS[name].replace("\n", "\r\n").encode(encoding), name) == QUERIES


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("wrong", ["a.txt", "a.json", "a.yaml", "a.csv"])
def test_the_format_is_told_from_the_content(name, wrong):
    assert queries(TEXTS[name].encode(), wrong) == QUERIES


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("이 보고서 초안을 읽고 어색한 문장을 자연스럽게 고쳐 주세요", "cp949"),
        ("この報告書の下書きを読んで、不自然な文を直してください", "cp932"),
        ("请帮我把这段客户访谈整理成一份中文内容简报", "gbk"),
        ("請幫我把這段客戶訪談整理成一份中文內容簡報", "cp950"),
        ("Прочитай этот отчёт и исправь все ошибки в тексте", "cp1251"),
        ("Дома Сегодня", "cp1251"),
        ("Atualização da versão, não é?", "cp1252"),
    ],
)
def test_a_code_page_is_recognised_and_named(text, page):
    suite = load(f'query,should_trigger\n"{text}",1\n'.encode(page), "a.csv")
    assert suite.cases[0].prompt == text
    assert "not UTF-8" in suite.warnings[0]


def test_json_may_have_comments_and_trailing_commas():
    case = '{"prompt": "see http://x /* y */ ,]", "assertions": ["A",],}'
    text = '// a\n{"evals": [ /* b */\n' + case + ",\n]}"
    assert only_case(text.encode()).prompt == "see http://x /* y */ ,]"


def test_a_spreadsheets_csv_is_read():
    text = (
        "sep=;\nMy queries;;\n\n ID ;Query;Should Trigger;\n1;a, b;TRUE;\n;;;\n2;c;yes;\n3;d;0;\n"
    )
    assert queries(text, "a.csv") == [("a, b", True), ("c", True), ("d", False)]


def test_a_cell_can_hold_a_list_of_checks():
    text = 'prompt,assertions,tags\np,"[""A a"", ""B b""]","x, y"\n'
    case = only_case(text, "a.csv")
    assert ([check.criteria for check in case.checks], case.tags) == (["A a", "B b"], ("x", "y"))


def test_a_prompt_that_looks_like_a_list_stays_text():
    assert queries('query,trigger\n"[""a""]",1\n', "a.csv") == [('["a"]', True)]


def test_a_decimal_comma_is_read_where_it_cannot_mark_thousands():
    assert only_case("query;trigger;pass rate\na;WAHR;0,75\n", "a.csv").pass_rate == 0.75
    assert "not '1,000'" in refusal("query;trigger;runs\na;1;1,000\n", "a.csv")


@pytest.mark.parametrize("name", TEXTS)
def test_a_code_fence_around_the_file_changes_nothing(name):
    assert queries(f"```text\n{TEXTS[name]}\n```\n".encode(), name) == QUERIES


def test_yaml_anchors_and_merges_work():
    text = "_base: &base {runs: 2, checks: [fine]}\ncases:\n- {<<: *base, prompt: p, runs: 3}"
    assert only_case(text).runs == 3


@pytest.mark.parametrize(
    ("name", "data", "line", "said"),
    [
        ("a.json", b'[\n{"query": "a"\n"b": 1}]', 3, "not valid JSON"),
        ("a.json", '[\n{“query”: "a"}]'.encode(), 2, "straight double quotes"),
        ("a.json", b'[{"query": "a",\n"query": "b"}]', 2, "given twice"),
        ("a.json", b'[\n{"query": "\\ud83d"}]', 2, "half of a character"),
        ("a.json", b'// c\n[{"query": "a",\n"should_trigger": 2},]', 3, "true or false"),
        ("a.jsonl", b'{"query": "a", "trigger": 1}\n\n{"query": "b", "trigger": 2}', 3, "true or"),
        ("a.yaml", b"cases:\n- prompt: a: b", 2, "Put quotes around"),
        ("a.yaml", b"cases:\n- checks: [a]\n  checks: [b]", 3, "given twice"),
        ("a.yaml", b"cases: !!python/object/apply:os.getcwd []", 1, "tag"),
        ("a.yaml", "name: a\nskill:\xa0b\ncases: []".encode(), 2, "U+00A0"),
        ("a.yaml", b'cases:\n- prompt: "a" b', 2, "starts with a quote"),
        ("a.yaml", b"```\ncases:\n- prompt: a: b\n```", 3, "Put quotes around"),
        ("a.yaml", b"a: &a [*a]", 1, "no finished anchor"),
        ("a.yaml", "# é è\ncases: ".encode() + b"\xe9", 2, "is not UTF-8"),
        ("a.csv", b"should_trigger,query\n1,a, b", 2, "more cells"),
        ("a.csv", b'query,should_trigger\n"a,1\nb,0\n', 2, "not valid CSV"),
        ("a.csv", b'query,should_trigger\n"a\nb",1\nc,perhaps', 4, "true or false"),
        ("a.csv", b"a,1\nb,0", 1, "no header row"),
        ("a.csv", b"PK\x03\x04", None, "workbook"),
    ],
)
def test_a_broken_file_is_refused_with_its_line_and_cause(name, data, line, said):
    (problem,) = problems(data, name)
    assert (problem.line, said in problem.message) == (line, True), problem


def alias_bomb():
    levels = (f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))
    return "a0: &a0 [x]\n" + "".join(levels)


@pytest.mark.parametrize(
    ("name", "make", "said"),
    [
        ("a.json", lambda: " " * 21 * 2**20, "20 MB"),
        ("a.yaml", lambda: "- {query: a, should_trigger: true}\n" * 50_001, "50,000"),
        ("a.json", lambda: json.dumps({"positive": ["a"] * 50_001}), "50,000"),
        ("a.csv", lambda: "query,should_trigger\n" + "a,1\n" * 1_000_000, "50,000"),
        ("a.json", lambda: "[" * 100_000, "64 levels"),
        ("a.json", lambda: "[" * 70 + "]" * 70, "64 levels"),
        ("a.yaml", lambda: "a: " + "[" * 100_000, "64 levels"),
        ("a.yaml", alias_bomb, "aliases"),
    ],
)
def test_a_file_past_a_limit_is_refused_quickly(name, make, said):
    data = make().encode()
    start = time.process_time()
    assert said in refusal(data, name)
    assert time.process_time() - start < 5


def test_ten_thousand_cases_load_quickly():
    cases = [{"id": n, "prompt": f"p{n}", "expectations": ["A", "B"]} for n in range(10_000)]
    start = time.process_time()
    assert len(load({"evals": cases}).cases) == 10_000
    assert time.process_time() - start < 10
