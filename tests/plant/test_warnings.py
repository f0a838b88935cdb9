import io
import json
import re
from pathlib import Path

import openpyxl
import pytest

from dante.demo import plant_files

SUPPLIES = "name,devil,address,min,max\n"
CHANNELS = "name,devil,class,address,register,table,type,bit,scale\n"
HOSTS = '[link]\nurl = "nats://127.0.0.1"\n[hosts.crate1]\ndevils = [301]\n'
GAUGE = """
from dante import Element, Reading, Static
class Gauge(Element, code="GAU"):
    pressure = Reading(float)
    head = Static(int, default=1)
    def control(self):
        self.pressure = 1e-9
"""
VALVE = """
from dante import Element, Reading
class Valve(Element, {}):
    state = Reading(bool)
    def control(self):
        self.state = True
"""
DOCS = Path(__file__).parents[2] / "docs"


def assert_warned(checked, *causes):
    assert checked.errors == ""
    assert len(checked.warnings) == len(causes), checked.warnings
    for warning, cause in zip(checked.warnings, causes, strict=True):
        assert re.search(cause, warning), warning


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("scpi://127.0.0.1:15025", "scpi://127.0.0.1:15025"),
        ("scpi://PS1", "tcp://ps1.:5025"),
        ("scpi://localhost", "TCPIP0::127.0.0.1::5025::SOCKET"),
        ("scpi://ps1", "TCPIP::ps1::INSTR"),
        ("fastps://127.0.0.2", "fastps://127.000.000.002:10001"),
        ("/dev/ttyUSB7", "ASRL/dev/ttyUSB7::INSTR"),
        ("GPIB::5", "visa://gpib0::05::instr"),
        ("USB0::0x0957::0x0A07::MY1::INSTR", "USB::2391::2567::MY1"),
    ],
)
@pytest.mark.parametrize("devil", [300, 301])
def test_one_supply_on_two_rows_gets_a_warning_however_its_address_is_spelt(check, first, second, devil):
    checked = check(SUPPLIES + f"DHRTM001,300,{first},0,100\nDHRTM002,{devil},{second},0,1400")
    assert_warned(checked, r"elements.csv, line 3: DHRTM002 and DHRTM001 \(line 2\) are the same device")
    assert len(checked.elements) == 2


def test_the_outputs_of_one_instrument_are_different_supplies(check):
    rows = "name,devil,address,max,scpi_channel\nQUATM001,300,scpi://ps1,5,1\nQUATM002,300,scpi://ps1,5,{}"
    assert_warned(check(rows.format(2)))
    assert_warned(check(rows.format(1)), "are the same device")


def test_a_link_to_a_serial_line_is_that_line(check, tmp_path):
    (tmp_path / "by-id").symlink_to("/dev/ttyUSB7")
    assert_warned(
        check(f"name,devil,address\nJULTM001,300,/dev/ttyUSB7\nJULTM002,300,serial://{tmp_path}/by-id"), "same"
    )


@pytest.mark.parametrize(
    ("second", "settings", "causes"),
    [
        ("300,/dev/ttyS0,2", "", []),
        ("300,/dev/ttyS0,1", "", ["are the same device"]),
        ("301,/dev/ttyS0,2", "", ["on DEVIL 301 and GAUTM001 .* on DEVIL 300 both use /dev/ttyS0"]),
        ("300,ASRL/dev/ttyS0::INSTR,2", "", ["Spell both addresses alike"]),
        ("301,/dev/ttyS0,1", HOSTS, []),
    ],
)
def test_a_line_is_shared_only_by_different_devices_of_one_devil(check, second, settings, causes):
    rows = f"name,devil,address,head\nGAUTM001,300,/dev/ttyS0,1\nGAUTM002,{second}"
    assert_warned(check(rows, settings, {"classes/gauge.py": GAUGE}), *causes)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (
            "300,MAO,modbus://plc,20,,float32",
            "301,MAO,modbus://PLC:502/1,21",
            "both write holding register 21.*takes 2",
        ),
        ("300,MDO,modbus://plc,7", "300,MDO,modbus://plc/1?function=15,7", "both write coil 7"),
        ("300,MAO,modbus://plc,7", "300,MDO,modbus://plc,7,holding,,3", "both write bit 3 of holding register 7"),
        ("300,MDO,modbus://plc,7,holding,,2", "301,MDO,modbus://plc,7,holding,,3", "from two DEVILs"),
        ("300,MAI,modbus://plc,10,,int32", "300,MAI,modbus://plc,11,,int32", "half of the wrong number"),
        ("300,MAI,modbus://plc,10", "300,MAI,modbus://plc,10", "read holding register 10 .* in the same way"),
        ("300,MAO,modbus://plc,20,,float32", "301,MAO,modbus://plc,22", ""),
        ("300,MAO,modbus://plc/1,20", "300,MAO,modbus://plc/2,20", ""),
        ("300,MAO,modbus://plc,20", "300,MAI,modbus://plc,20", ""),
        ("300,MAO,modbus://plc,20", "300,MDO,modbus://plc,20", ""),
        ("300,MDO,modbus://plc,7,holding,,2", "300,MDO,modbus://plc,7,holding,,3", ""),
        ("300,MAI,modbus://plc,10", "300,MAI,modbus://plc,10,,,,1.8", ""),
        ("300,MAO,sim,20", "300,MAO,sim,20", ""),
    ],
)
def test_modbus_channels_that_get_in_each_others_way_get_a_warning(check, first, second, cause):
    assert_warned(check(CHANNELS + f"PLCTM001,{first}\nPLCTM002,{second}"), *filter(None, [cause]))


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("MAI,modbus://plc,40001", "calls 40001 is register 0 with the table holding"),
        ("MAO,sim,40108", "is register 107 with the table holding"),
        ("MAI,modbus://plc,30001,input", "is register 0 with the table input"),
        ("MDI,modbus://plc,10005", "is register 4 with the table discrete"),
        ("MAI,modbus://plc,12288", ""),
        ("MAI,modbus://plc,40000", ""),
    ],
)
def test_a_register_numbered_as_in_a_manual_gets_a_warning(check, cells, cause):
    assert_warned(check(CHANNELS + f"TMPTM001,300,{cells}"), *filter(None, [cause]))


@pytest.mark.parametrize(("register", "meant"), [(400001, "0 with the table holding"), (300101, "100 .* table input")])
def test_a_manuals_number_of_six_digits_is_refused_with_the_right_one(check, register, meant):
    assert re.search(f"is register {meant}", check(CHANNELS + f"TMPTM001,300,MAI,sim,{register}").errors)


@pytest.mark.parametrize(
    ("text", "causes"),
    [
        ("description,name,devil,address\n#1 bend,DHRTM001,300,sim", ["line 2: the row of DHRTM001 .* starts with #"]),
        ("description,name,devil,address\n#1 bend,DHRMAINS,300,sim", ["the row of DHRMAINS is left out"]),
        ('description,name,devil,address\n"#1, bend",DHRTM001,300,sim', ["the row of DHRTM001 is left out"]),
        ("#rack,name,devil,address\n#3,DHRTM001,300,sim", ["the row of DHRTM001 is left out"]),
        ("a,DHRTM001,300,sim\ndescription,name,devil,address", ["line 1: the row of DHRTM001 .* above the header"]),
        (
            '#,name,devil,address,description\n,DHRTM002,300,sim,"Bore\n,DHRTM001,300,sim,Bore 2"',
            ["line 2: the row of DHRTM001 .* a quotation mark under description"],
        ),
        ("description,name,devil,address\n#1 bend,#DHRTM001,300,sim\n#,DHRTM003,300,sim\n# bends, B2, later", []),
        ("Ring 2,Rev4,2031\ndescription,name,devil,address\n#spare,,,", []),
    ],
)
def test_a_row_of_data_is_never_left_out_silently(check, text, causes):
    checked = check(text + "\nb,QUATM001,300,sim")
    assert_warned(checked, *causes)
    assert "DHRTM001" not in checked.elements


def test_a_row_that_is_plainly_commented_out_gets_no_warning(check):
    assert_warned(check("name,devil,address\n#QUATM001,300,sim\n# QUATM002,300,sim\nQUATM003,300,sim"))
    assert_warned(check("devil,name,address\n#300,QUATM001,sim\n300,QUATM003,sim"))


def test_rows_on_a_second_sheet_are_not_left_out_silently(check):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["name", "devil", "address"])
    book.active.append(["QUATM001", 300, "sim"])
    book.create_sheet("Linac").append(["QUALI001", 301, "sim"])
    book.create_sheet("Notes").append(["Rev2", "by Anna"])
    book.save(saved)
    assert_warned(check(None, files={"elements.xlsx": saved.getvalue()}), "the sheet Linac is left out, with QUALI001")


@pytest.mark.parametrize(
    ("columns", "cells", "cause"),
    [
        ("address", "QUATM001,fastps://ps1", "real hardware and has no limits"),
        ("address,max", "QUATM001,fastps://ps1,10", ""),
        ("address,max", "QUATM001,fastps://127.0.0.010,10", "is octal.* Write 127.0.0.10"),
        ("address,min,max", "QUATM001,sim,0,0", "are both 0"),
        ("address,min,max,tolerance", "QUATM001,sim,-5,5,10", "covers its whole range"),
        ("address,register,min,max", "MAOTM001,sim,1,-10,10", "beyond what its register holds, 0 to 65535"),
        ("address,register,type,scale,min,max", "MAOTM001,sim,1,int16,0.00030518,-10,10", ""),
        ("address,min,max,current.high", "QUATM001,sim,0,100,1000", "hardly ever be raised: high is 1000"),
        ("address,min,max,current.high,current.low", "QUATM001,sim,0,100,105,-1", ""),
        ("address,max,current.low", "QUATM001,sim,100,120", "always raised: low is 120, and max is 100"),
        ("address,min,max,voltage.high", "QUATM001,sim,0,10,400", ""),
        ("address,register,value.low", "MAITM001,sim,1,-5", "can never be raised.*holds 0 to 65535"),
        ("address,pressure.low,pressure.high", "VUGTM001,sim,0,0", "both 0"),
        ("address,pressure.delay", "VUGTM001,sim,5", "has a delay, and no limit"),
        ("address,current.delay", "QUATM001,sim,5", ""),
        ("address,current.within", "QUATM001,sim,0", "within is 0"),
        ("address,register,value.fault", "MDITM001,sim,1,on off", "every value"),
        ("address,groups", "QUATM001,sim,quatm001", "spelt like the element QUATM001"),
        ("address,groups", "QUATM001,sim,quads Quads", "differs only in letter case from quads"),
        ("address,groups", "QUATM001,sim,QUA*", "looks like a pattern"),
        ("address,groups", "QUATM001,sim,qu\u0430ds", "U.0430 .cyrillic small letter a"),
        ("address,groups", "QUATM001,sim,\u043a\u043e\u043b\u044c\u0446\u043e", ""),
        ("address,description", "QUATM001,sim,#REF!", "a formula that failed"),
        ("address,timeout", "JULTM001,sim,500", "in seconds, not ms"),
        ("address", "QUATM001,sim\n300,QUATMO02,sim", "QUATMO02 has the letter O"),
        ("address,class", "DEVIL301,sim,VUG", "DEVIL301 is also the name of one of DANTE's processes"),
        ("address,class", "DEVIL301A,sim,VUG", ""),
    ],
)
def test_a_row_that_will_not_do_what_it_seems_to_gets_a_warning(check, columns, cells, cause):
    assert_warned(check(f"devil,name,{columns}\n300,{cells}"), *filter(None, [cause]))


def test_a_row_can_allow_what_it_means_and_nothing_else(check):
    rows = "name,devil,address,register,check.allow\nMAITM001,300,sim,40072,Register\nMAITM002,300,sim,40073,{}"
    checked = check(rows.format("device"))
    assert_warned(checked, "line 3: .* write register in a column check.allow")
    assert not any("allow" in key for key in checked.elements["MAITM001"])
    assert "check.allow has 'registers'; it takes device, register," in check(rows.format("registers")).errors


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"classes/gauge.py.txt": GAUGE}, "classes/gauge.py.txt has the class GAU, and is not read"),
        ({"classes/vacuum/gauge.py": GAUGE}, "classes/vacuum/gauge.py has the class GAU"),
        ({"Classes/gauge.py": GAUGE}, "Classes/gauge.py has the class GAU"),
        ({"gauge.py": GAUGE}, "gauge.py has the class GAU"),
        ({"classes/gauge.py": GAUGE, "classes/old/gauge.py": GAUGE, "test_gauge.py": VALVE.format('code="VLV"')}, ""),
        ({"classes/gauge.py": GAUGE + GAUGE.replace("GAU", "PIR")}, "two classes called Gauge"),
        ({"classes/valve.py": VALVE.format("period=1")}, "the class Valve serves no element"),
        ({"classes/valve.py": VALVE.format("period=1") + 'class Gate(Valve, code="VLV"): pass'}, ""),
        ({"classes/valve.py": VALVE.format('code="SOL"')}, "has taken the kind SOL from DANTE's own MG1"),
        ({"classes/coil.py": VALVE.format('code="SOL"').replace("state", "current")}, ""),
        ({"classes/gauge.py": GAUGE.replace("self.pressure =", "_ =")}, "never assigns its reading pressure"),
        ({"sequences/ramp.py": "def run(console):\n  (\n"}, "sequences/ramp.py, line 2: SyntaxError"),
        ({"panels/own.py": "print 1"}, "panels/own.py, line 1: SyntaxError"),
        ({"Errors.csv": "name,description"}, "Errors.csv is not read"),
        ({"errors.csv": "name,description\novenOpen,"}, "line 2: ovenOpen has no description"),
        ({"errors.csv": "description,name\n#2 pump is off,pumpOff"}, "errors.csv, line 2: the row of pumpOff is left"),
        ({"elements.csv": "name,devil\n"}, "has no elements"),
    ],
)
def test_a_file_or_a_class_that_is_ignored_or_takes_anothers_place_gets_a_warning(check, files, cause):
    assert_warned(check("name,devil,address\nSOLTM001,300,sim", files=files), *filter(None, [cause]))


@pytest.mark.parametrize("code", ["DIP", "SPT", "CHN"])
def test_a_plants_class_keeps_a_code_that_dante_has_since_begun_to_use(check, code):
    rows = f"name,devil,class\n{code}TM001,300,\nVALVE-1,300,{code}"
    checked = check(rows, files={"classes/valve.py": VALVE.format(f'code="{code}"')})
    assert ([element["class"] for element in checked.elements.values()], checked.warnings) == ([code, code], [])


@pytest.mark.parametrize(
    ("settings", "right", "cause"),
    [
        ('[map]\ndirectory = "nowhere"', "QUA*", "nowhere, does not exist"),
        ("", "QAU*", "the right of anna to QAU. covers nothing"),
        ('[epics]\nwriters = ["anna"]', "QUA*", "Set put_waits = false"),
        ('[epics]\nwriters = ["anna@127.0.0.1", "ana"]\nput_waits = false', "QUA*", "'ana' in writers .* is no user"),
        ("[stars]", "QUA*", "stars/allow.cfg is missing"),
        ('[stars]\nhub = "127.0.0.1"', "QUA*", "stars/dante.key is missing"),
        ('[polarity_letters.R]\nmeans = "-"\nelements = ["DHR*"]', "QUA*", "No element matches DHR"),
    ],
)
def test_a_setting_or_a_right_that_cannot_work_gets_a_warning(check, settings, right, cause):
    users = {"format": 1, "users": [{"name": "anna", "role": "operator", "elements": [right], "hash": ""}]}
    assert_warned(check(settings=settings, files={"users.json": json.dumps(users)}), cause)


def test_two_gateways_on_one_port_get_a_warning(check):
    assert_warned(check(settings="[stars]\nport = 6057\n[epics]\nport = 6057", files={"stars/allow.cfg": ""}), "6057")


def test_a_folder_of_classes_that_cannot_be_read_gets_a_warning(check, tmp_path):
    (tmp_path / "classes").symlink_to(tmp_path / "unmounted")
    assert_warned(check(), "classes/ cannot be read")


def test_a_subclass_that_the_search_for_mistakes_misreads_still_starts(check):
    source = """from dante import Static
from dante.classes.channels import AnalogueOutput
class Ranged(AnalogueOutput, code="RNG"):
    offset = Static(str, default="auto")
"""
    checked = check("name,devil,address,register,max\nRNGTM001,300,sim,1,5", files={"classes/ranged.py": source})
    assert_warned(checked, "could not be searched for all likely mistakes")
    assert list(checked.elements) == ["RNGTM001"]


def test_many_warnings_of_one_kind_are_counted_and_hide_no_other(check):
    rows = "".join(f"QUATM{number:03},300,scpi://ps{number},\n" for number in range(300))
    warnings = check(f"name,devil,address,groups\n{rows}CHHTM001,300,sim,chhtm001").warnings
    assert len(warnings) == 11
    assert warnings[9].endswith("and 290 more of this kind.")
    assert "spelt like the element" in warnings[10]


def test_the_demo_gets_no_warning(check, tmp_path):
    plant_files.write_plant(tmp_path)
    checked = check(None, files={"plant.toml": None})
    assert_warned(checked)
    assert len(checked.elements) > 50


@pytest.mark.parametrize("page", ["plant-files.md", "hardware.md", "alarms.md"])
def test_the_manuals_element_lists_get_no_warning(check, page):
    lists = re.findall(r"```csv\n(name,devil.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert lists
    for text in lists:
        assert_warned(check(text))
