import pytest

from votelab import InputError, ballots

BALLOTS = "3 1\n2 1 2 0\n1 3 0\n0\n"
NAMES = '"Ada"\n"Bo"\n"Cy"\n"Ward 1"\n'
THREE = ["Ada Bo", "Ada Bo", "Cy"]


@pytest.mark.parametrize(
    "text",
    [
        '3 1 2 1 2 0 1 3 0 0 "Ada" "Bo" "Cy" "Ward 1"',
        '3 1\n2 1 2 0 1 3 0 0 "Ada" "Bo" "Cy" "Ward 1"\n',
        "\n".join(BALLOTS.split()) + "\n" + NAMES,
        BALLOTS + '"Ada" "Bo"\n"Cy"\n"Ward\n1"\n',
        BALLOTS + '/* the /* nested */ "names"\n# follow */\n' + NAMES,
        "# a /* comment\n/* 9 9 */ 3 1 # seats\n2 1 /* 3 */ 2 0#\n1 3 0\n0 # end\n" + NAMES,
        BALLOTS + '"Ada" # known as "Addy"\n"Bo"\nCy # unquoted\n"Ward 1"\n',
        "3 1\n(box #1) 2 1 2 0\n(box /* 2) 1 3 0\n0\n" + NAMES,
        "3 1\n(a) 1 1 2 0\n(b) 1 1 2 0\n(c) 1 3 0\n0\n" + NAMES,
        "3 1\n[nick a b c]\n(1) a b 0\n(2) a 2 0\n(3) c 0\n0\n" + NAMES,
        "3 1\n[ nick a b c ]\n2 a b 0\n0 b 0\n1 c 0\n0\n" + NAMES,
        "3 1,\n2 1 2 0,\n1 3 0,\n0,\nAda,\nBo,\nCy,\nWard 1,\n",
        '3,1,,\n2,1,2,0\n1,3,0,\n0,,,\n"""Ada""",,,\n"""Bo""",,,\nCy,,,\nWard 1,,,\n',
        BALLOTS
        + "# ALTERNATIVE NAME 1: Ada\n# ALTERNATIVE NAME 2: Bo\n# ALTERNATIVE NAME 3: Cy\nWard 1",
    ],
)
def test_dialects(read, papers, text):
    votes, warned = read(text)
    assert (papers(votes), votes.title, votes.seats, warned) == (THREE, "Ward 1", 1, "")


def test_names_in_comments_need_no_title(read, papers):
    votes, warned = read("2 1\n2 1 2 0\n0\n# ALTERNATIVE NAME 1: Ada\n# ALTERNATIVE NAME 2: Bo\n")
    assert (papers(votes), warned) == (["Ada Bo"] * 2, "")


def test_comment_marks_may_be_part_of_a_name(read):
    votes, _ = read(BALLOTS + '"A # 1"\n"B /* 2"\nOption #3\nWard #4\n')
    assert [*votes.candidates, votes.title] == ["A # 1", "B /* 2", "Option #3", "Ward #4"]


@pytest.mark.parametrize(("copies", "warning"), [(1, True), (10, False)])
def test_droops_identifiers_stand_for_counts(read, papers, copies, warning):
    votes, warned = read("3 1\n" + "(a) 1 2 0\n(b) 1 2 0\n(c) 3 0\n" * copies + "0\n" + NAMES)
    assert (papers(votes), "as in Droop" in warned) == (sorted(THREE * copies), warning)


@pytest.mark.parametrize("option", ["-2", "[withdrawn 2]", "[withdrawn b] [nick a b c]"])
def test_withdrawals(read, papers, option):
    votes, warned = read(BALLOTS.replace("\n", f"\n{option}\n", 1) + NAMES)
    assert papers(votes) == ["Ada", "Ada", "Cy"]
    assert "Bo withdrew" in warned


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 1\n[tie 3 2 1]\n1 1 0\n0\n" + NAMES, r"line 2: the option \[tie\] is not supported"),
        ("3 1\n[droop meek]\n1 1 0\n0\n" + NAMES, r"\[droop\]"),
        ("3 1\n[nick a b]\n1 1 0\n0\n" + NAMES, "3 different nicknames"),
        ("3 1\n/* open\n1 1 0\n0\n" + NAMES, "line 2: this /. is never closed"),
        ("3 1\n2 1 2\n1 3 0\n0\n" + NAMES, "line 2: a ballot must end with 0"),
        ("3 1\n2 1 2\n17 3 0\n0\n" + NAMES, "line 2: a ballot must end with 0"),
        ("3 1\n2 1 2 0\n1 3\n0\nAda\nBo\nCy\nWard\n", "line 3: a ballot must end with 0"),
        ("3 1\n2 1 2 0\nAda\nBo\nCy\nWard\n", "no line '0'"),
        ("3 1\n2 1 0\n0\n1 3 0\n0\n" + NAMES, "follows a lone 0"),
        (BALLOTS, "3 candidates but 0 names"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_two_ballots_that_may_have_run_together(read):
    assert "line 2 runs on" in read("3 1\n2 1\n2 3 0\n1 1 0\n0\n" + NAMES)[1]


@pytest.mark.parametrize("line", ['"{} ""{}"""', '"{}" "{}"', '{} "{}"', '"{}","{}",'])
def test_parties_are_split_from_names(read, line):
    people = [("Ada", "Red Party"), ("Ada", "Blue"), ("Cy", "")]
    votes, warned = read(BALLOTS + "\n".join(line.format(*x) for x in people) + '\n"Ward 1"\n')
    assert (votes.candidates, warned) == (["Ada (Red Party)", "Ada (Blue)", "Cy"], "")
    assert votes.parties == {"Ada (Red Party)": "Red Party", "Ada (Blue)": "Blue"}


@pytest.mark.parametrize(
    ("names", "parties"),
    [
        ('"Ada" "Red"\n"Bo"\n"Cy"\n"Ward 1"\n', {"Ada": "Red"}),
        ('"Ada" "Bo"\n"Cy"\n"Ward 1"\n"Source"\n', {}),
    ],
)
def test_a_party_or_the_next_name_warns(read, names, parties):
    votes, warned = read(BALLOTS + names)
    assert (votes.candidates, votes.parties) == (["Ada", "Bo", "Cy"], parties)
    assert "could be a party" in warned


def test_a_real_file_on_one_line(read, papers, shared_file):
    path = shared_file("formats/anderston_2007.blt")
    votes, (one_line, warned) = ballots.read(path), read(" ".join(path.read_text().split()))
    assert (papers(one_line), one_line.title, warned) == (papers(votes), "ANDERSTON-CITY", "")


@pytest.mark.parametrize("line", ['"Ada "Addy" Lee"', r'"Ada \"Addy\" Lee"', '"Ada ""Addy"" Lee"'])
def test_a_nickname_is_kept_however_it_is_quoted(read, line):
    votes, _ = read(f'2 1\n2 1 0\n1 2 0\n0\n{line}\n"Bo"\n"Ward"\n')
    assert votes.candidates == ['Ada "Addy" Lee', "Bo"]


def test_a_party_may_follow_a_name_with_a_nickname(read):
    votes, _ = read('2 1\n2 1 0\n1 2 0\n0\n"Ada "Addy" Lee" "Red"\n"Bo" "Blue"\n"Ward"\n')
    assert votes.parties == {'Ada "Addy" Lee': "Red", "Bo": "Blue"}
