import pytest

from dante.plant.tables.error_codes import read_explanations

ROWS = "name,devil,address,description\nQUATM001,300,sim,{}\n"
TEXTS = [
    ("shift-jis", "cp932", "電源"),
    ("Shift_JIS", "cp932", "偏向電磁石①、ソレノイド"),
    ("windows-1250", "cp1250", "Główny zasilacz"),
    ("Windows-1251", "cp1251", "Магнит"),
    ("cp1251", "cp1251", "Ток"),
    ("GBK", "gbk", "四极磁铁电源"),
    ("gb2312", "gbk", "电"),
    ("euc-kr", "cp949", "전원"),
    ("big5", "cp950", "電源"),
    ("windows-874", "cp874", "ไฟ"),
    ("iso-8859-7", "iso8859-7", "Ισχύς"),
    ("mac-roman", "mac-roman", "Près"),
    ("windows-1252", "cp1252", "Près de 20 °C"),
]


@pytest.mark.parametrize(("codec", "text"), [(codec, text) for _, codec, text in TEXTS])
def test_a_code_page_is_never_guessed_silently(check, codec, text):
    checked = check(ROWS.format(text).encode(codec))
    (told,) = checked.warnings or [checked.errors]
    assert "line 2" in told
    assert "name its code page at the top of plant.toml" in told


@pytest.mark.parametrize(("encoding", "codec", "text"), TEXTS)
def test_a_plant_names_the_code_page_of_all_its_files(check, tmp_path, encoding, codec, text):
    settings = f'name = "{text}"\r\nencoding = "{encoding}"\r\n'.encode(codec)
    errors = f"name;description\novenOpen;{text}".encode(codec)
    checked = check(ROWS.format(text).encode(codec), settings, {"errors.csv": errors})
    assert (checked.errors, checked.warnings) == ("", [])
    assert checked.elements["QUATM001"]["description"] == checked.settings["name"] == text
    assert read_explanations(tmp_path)["ovenOpen"].description == text


def test_a_guess_reads_as_windows_1252_and_gets_a_warning_for_each_file(check):
    errors = "name,description\novenOpen,Fermé".encode("cp1252")
    checked = check(ROWS.format("Près").encode("cp1252"), 'name = "n°2"'.encode("cp1252"), {"errors.csv": errors})
    assert (checked.settings["name"], checked.elements["QUATM001"]["description"]) == ("n°2", "Près")
    wanted = [("plant.toml", "'n°2'"), ("errors.csv", "'Fermé'"), ("elements.csv", "'Près'")]
    for warning, (file, sample) in zip(checked.warnings, wanted, strict=True):
        assert f"{file} is not UTF-8, and was read as Windows-1252, which is a guess" in warning
        assert sample in warning


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("encoding", ["gbk", "windows-1251"])
def test_unicode_stays_unicode_whatever_the_plant_names(check, codec, encoding):
    checked = check(ROWS.format("Ток 5 µA").encode(codec), f'encoding = "{encoding}"')
    assert (checked.elements["QUATM001"]["description"], checked.warnings) == ("Ток 5 µA", [])


@pytest.mark.parametrize(
    ("settings", "codec", "pasted"), [("", "cp1252", "clé"), ('encoding="cp1250"', "cp1250", "łuk")]
)
def test_a_line_pasted_into_utf_8_is_read_with_a_warning(check, settings, codec, pasted):
    checked = check(ROWS.format("20 °C").encode() + f"QUATM002,300,sim,{pasted}".encode(codec), settings)
    assert [element["description"] for element in checked.elements.values()] == ["20 °C", pasted]
    (warning,) = checked.warnings
    assert "partly UTF-8" in warning


def test_chinese_that_is_valid_utf_8_by_chance_gets_a_warning(check):
    (warning,) = check(ROWS.format("系统").encode("gbk"), 'encoding = "gbk"').warnings
    assert "can be UTF-8 or gbk" in warning


@pytest.mark.parametrize("encoding", ["utf-8", "shift-jis"])
def test_what_is_not_in_the_named_code_page_is_refused_with_its_line(check, encoding):
    errors = check(ROWS.format("caf\xe9").encode("cp1252"), f'encoding = "{encoding}"').errors
    assert f"line 2: this is not text in {encoding}" in errors


@pytest.mark.parametrize("encoding", ["ansi", "rot13", "cp037", "utf-16", "unicode_escape", ""])
def test_only_a_code_page_can_be_named(check, encoding):
    assert "it should name a code page, like" in check(settings=f'encoding = "{encoding}"').errors


def test_half_a_japanese_character_is_not_only_blamed_on_a_backslash(check):
    assert "a code page that it does not name" in check(settings='name = "ソx"'.encode("cp932")).errors
