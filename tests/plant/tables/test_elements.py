import openpyxl
import pytest

from dante import PlantError, classes
from dante.devil.loading import declared_in
from dante.plant.addresses import connection_of
from dante.plant.tables.elements import read_elements

CLASSES = {found.description.code: found.description for module in classes.MODULES for found in declared_in(module)}
CLEAN = """name,devil,address,min,max,slew,description
QUAL1001,300,sim,-80,80,12.5,Près de la cible
WGLE*002,301,sim,0,10.5,2,"Cooled, to 20 °C"
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "elements.csv").write_bytes(text.encode(encoding))
        return read_elements(tmp_path, CLASSES)

    return read


def test_a_row_becomes_a_static_record_with_the_defaults_of_its_class(read):
    (element,) = read('name,devil,class,address,max,groups\nxyzl1001,300,mg1,SIM,0,"ring, bump"')
    wanted = {
        "name": "XYZL1001",
        "class": "MG1",
        "address": "sim",
        "min": None,
        "max": 0,
        "max_slew": 10,
        "period": 0.5,
    }
    assert element.items() >= wanted.items()
    assert element["groups"] == ["ring", "bump"]


def test_a_european_export_and_a_workbook_describe_the_same_plant(read, tmp_path):
    clean = read(CLEAN)
    european = """Aimants;;;\r\n;;;\r\n NAME;Devil;address;Min;Max ;Slew;Description;;\r
qual1001 ;300,0;sim;-80;80;12,5;Près de la cible;;\r\nwgle*002;301.0;Sim;0;10,5;2;Cooled, to 20 °C\r\n;;;;;;\r\n"""
    assert read(european, "cp1252") == clean
    book = openpyxl.Workbook()
    book.active.append(CLEAN.partition("\n")[0].split(","))
    book.active.append(["QUAL1001", 300, "sim", -80, 80, 12.5, "Près de la cible"])
    book.active.append(["WGLE*002", 301.0, "sim", 0, "10,5", 2, "Cooled, to 20 °C"])
    book.save(tmp_path / "elements.xlsx")
    with pytest.raises(PlantError, match=r"both elements\.csv and elements\.xlsx"):
        read_elements(tmp_path, CLASSES)
    (tmp_path / "elements.csv").unlink()
    assert read_elements(tmp_path, CLASSES) == clean


def test_all_errors_come_at_once_in_the_order_of_the_file(read):
    rows = {
        "name,devil,address,min,max,slwe,period": "no class has a field 'slwe'. Did you mean slew?",
        "QUATM01,300,sim": "QUATM01 has 7 characters",
        "QUATM002,200,sim": "the devil is 200",
        "quatm002,300,sim": "QUATM002 is already on line 3",
        "QAUTM003,300,sim": "no class serves the kind QAU of QAUTM003. Did you mean QUA?",
        "QUATM004,300,sim,5,-5": "min 5 is above max -5",
        "QUATM005,300,sim,1,2,,1,9": "'9' is in column 8",
        "QUATM006,300": "needs an address, and simulation is never implied",
        "QUATM007,300,sim,nan": "min 'nan' is not a finite number",
        "QUATM008,300,sim,,,,0.0001": "the period is 0.0001 s",
        "BPMTM001,300,sim,1": "its class BPM has no use for one",
        "BPMTM002,300,tcp://plc:1": "has no driver for 'tcp://plc:1'; it takes sim",
    }
    with pytest.raises(PlantError) as caught:
        read("\n".join(rows))
    for line, (told, cause) in enumerate(zip(str(caught.value).splitlines(), rows.values(), strict=True), start=1):
        assert told.startswith(f"elements.csv, line {line}: ")
        assert cause in told


@pytest.mark.parametrize(
    ("name", "given", "kept", "connection"),
    [
        ("QUA", "FastPS://PS1", "fastps://ps1:10001", "tcp://ps1:10001"),
        ("QUA", "scpi://[::1]/", "scpi://[::1]:5025", "tcp://[::1]:5025"),
        ("MDI", "modbus://plc", "modbus://plc:502/1", "modbus://plc:502"),
        ("MDI", "modbus://plc:502/0", "modbus://plc:502/0", "modbus://plc:502"),
        ("JUL", "serial:///dev/ttyS0?baud=4800&format=7e1", None, "/dev/ttyS0"),
        ("JUL", "/dev/ttyS0", None, "/dev/ttyS0"),
        ("JUL", "gpib0::5::instr", None, "GPIB0::5::INSTR"),
        ("JUL", "visa://GPIB0::5::INSTR", None, "GPIB0::5::INSTR"),
    ],
)
def test_spellings_of_an_address_lead_to_one_connection(read, name, given, kept, connection):
    (element,) = read(f"name,devil,address,register\n{name}TM001,300,{given},{'1' * (name == 'MDI')}")
    assert (element["address"], connection_of(element["address"])) == (kept or given, connection)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("tcp://host", "should have the form tcp://host:port"),
        ("tcp://host:99999", "should have the form"),
        ("tcp://my host:1", "should have the form"),
        ("fastsp://host", "Did you mean fastps"),
        ("serial://ttyS0", "should have the form serial:///dev"),
        ("/dev/ttyS0?baudrate=9600", "no 'baudrate'. Did you mean baud"),
        ("/dev/ttyS0?format=9X1", "should have the form"),
        ("/dev/ttyS0\nQUATM002,300,/dev/ttyS0?baud=4800", "another baud, format or flow on line 2"),
        ("tcp://host:1,0", "timeout '0' is not a number above zero"),
        ("tcp://host:1,5000", "Is it in ms"),
        ("tcp://host:1,,ENTER", "terminator 'ENTER' is not CR, LF"),
    ],
)
def test_a_wrong_address_or_port_setting_is_refused(read, cells, message):
    with pytest.raises(PlantError, match=message):
        read(f"name,devil,address,timeout,terminator\nQUATM001,300,{cells}")


@pytest.mark.parametrize("cell", ["CRLF", "cr lf", r"\r\n", "0x0D0x0a"])
def test_a_terminator_has_several_spellings(read, cell):
    assert read(f"name,devil,address,Reply terminator\nQUATM001,300,tcp://a:1,{cell}")[0]["reply_terminator"] == "\r\n"


def test_more_than_100000_elements_are_refused(read):
    with pytest.raises(PlantError, match="more than 100000 rows"):
        read("name,devil\n" + "QUATM001,300\n" * 100_001)
