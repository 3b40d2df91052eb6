import csv
import gzip
import re

import numpy as np
import pytest

import sala
from benchmarks import peers
from benchmarks.accuracy import flatten
from sala.charging import read_sessions

HEADER = "arrival,departure,delivered_energy (kWh),station_id\n"
CLEAN = HEADER + (
    "2019-05-01 20:30:00,2019-05-02 07:00:00,12.5,Café\n"
    "2019-05-21 08:15:00,2019-05-21 12:15:00,7.125,B\n"
)


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "sessions.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        cars = read_sessions([path])
        return np.column_stack([cars.arrival, cars.stay, cars.energy]).tolist()

    return read


def dated(*times):
    pairs = zip(times[::2], times[1::2], strict=True)
    return HEADER + "".join(f'"{begin}","{end}",1,A\n' for begin, end in pairs)


@pytest.mark.parametrize(("q", "note"), [(0.01, "charging QP"), (0, "charging LP")])
def test_real_records_have_the_known_optimum(data_dir, q, note):
    with (data_dir / "optima.tsv").open() as file:
        (optimum,) = (row[1] for row in csv.reader(file, delimiter="\t") if row[2] == note)
    cars = read_sessions(sorted((data_dir / "power" / "acn_ev").glob("*.csv.gz")), q)
    assert len(cars) == 6704
    answer = peers.solve("piqp", flatten(cars.problem()), tol=1e-8)
    assert answer.objective == pytest.approx(float(optimum), rel=1e-6)


SAVED = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "padding": re.sub(r"[^,\n]+", r' "\g<0> " ', CLEAN),
    "header case": CLEAN.replace(HEADER, "Arrival,DEPARTURE,Delivered Energy [kWh],Station\n"),
    "empty rows and columns": "\n,,,\n" + CLEAN.replace("\n", ",,\n,,,,,\n\n"),
    "title": 'Sessions of 2019; the "north car park\n\n' + CLEAN,
    "units and total": CLEAN.replace(HEADER, HEADER + ",,kWh,\n") + "Total,,19.625,\n",
    "sums with longer labels": CLEAN + "Total kWh,,19.625,\nSub-total (2 rows),2,19.625,\n",
    "an operator named Total": "operator," + CLEAN.replace("\n2", "\nTotal,2") + "Total,,,19.6,\n",
    "joined files": CLEAN.replace("Café\n", "Café\n\ufeff" + HEADER),
    "line break in a cell": CLEAN.replace("Café", '"two, or\n3 lines"'),
    "wrapped header": CLEAN.replace("delivered_energy (kWh)", '"Delivered\nenergy\n(kWh)"'),
    "words below the header, and a note": CLEAN.replace(HEADER, HEADER + "local,local,kWh,\n")
    + "End of report\n",
    "unit in the cell": CLEAN.replace("12.5", "12.5\u00a0kWh"),
}


@pytest.mark.parametrize("form", SAVED)
def test_file_as_people_save_it_gives_the_same_fleet(read, form):
    assert read(SAVED[form]) == [[20.5, 10.5, 12.5], [8.25, 4, 7.125]]


@pytest.mark.parametrize(
    ("arrival", "departure"),
    [
        ("2019-05-21T20:30:00.000-07:00", "2019-05-22T07:00:00.000-0700"),
        ("2019-05-21T20:30Z", "2019-05-22 07:00"),
        ("2019/5/21 20:30", "2019/5/22 7:00"),
        ("21.05.2019 20:30", "22.05.2019 07:00"),
        ("5/21/2019 8:30 PM", "5/22/2019 7:00:00\u202fa.m."),
        ("5/21/19 20:30", "5/22/19 7:00"),
        ("21.05.19 20:30", "22.05.19 07:00"),
        ("19/05/31 20:30", "19/06/01 07:00"),
        ("Dienstag, 21. Mai 2019 20:30", "quarta-feira, 22 de maio de 2019 7:00"),
        ("mardi 5 mars 2019 20:30", "miércoles, 6 de mar de 2019 7:00"),
        ("21-May-19 20:30", "22-May-19 07:00"),
        ("May 21st, 2019 at 8:30pm PDT", "May 22nd, 2019 at 7:00am PDT"),
        ("Tue, 21 May 2019 20:30:00 GMT", "Wed, 22 May 2019 07:00:00 GMT"),
        ("21.5.2019 klo 20.30", "22.5.2019 7.00.00"),
        ("21 mai 2019 à 20h30", "22. Mai 2019, 07:00 Uhr"),
        ("31 de diciembre de 2019 20:30", "1-janv.-20 7:00"),
        ("2019年5月21日 20:30", "2019. 05. 22. 7:00"),
        ("20190521T203000", "201905220700"),
        ("8:30 PM, May 21, 2019", "May 22, 2019 7 AM"),
        ("20:30 21/05/2019", "22/05/2019 - 07:00"),
        ("Tue May 21 20:30:00 2019", "Wed May 22 07:00:00 PDT 2019"),
        ("21MAY2019:20:30:00", "2019-05-22 07:00:00 -0700 PDT"),
        ("43606.854166667", "43607,291666667"),
    ],
)
def test_dates_in_other_spellings_give_the_same_stay(read, arrival, departure):
    assert read(dated(arrival, departure)) == [[20.5, 10.5, 1]]


def test_a_later_date_settles_which_number_is_the_day(read):
    overnight = "01/02/2019 20:00", "02/02/2019 06:00"
    assert read(dated(*overnight, "13/02/2019 08:00", "13/02/2019 09:00"))[0] == [20, 10, 1]
    assert read(dated(*overnight, "02/13/2019 08:00", "02/13/2019 09:00"))[0] == [20, 24, 1]


def test_whole_day_number_among_fractions_is_midnight(read):
    assert read(dated("43606.75", "43607", "43607", "43608")) == [[18, 6, 1], [0, 24, 1]]


def test_order_of_day_and_month_is_not_needed_within_one_day(read):
    assert read(dated("01/02/2019 12:00 AM", "01/02/2019 12:30 PM")) == [[0, 12.5, 1]]


def test_stay_while_the_clocks_go_back_has_its_true_length(read):
    assert read(dated("2019-11-03 01:45-07:00", "2019-11-03 01:15-08:00")) == [[1.75, 0.5, 1]]


def test_energy_is_capped_by_the_stay_and_empty_sessions_are_dropped(read):
    rows = "2019-05-01 08:00,2019-05-01 09:00,50,A\n2019-05-01 08:00,2019-05-01 09:00,0,A\n"
    assert read(HEADER + rows + "2019-05-01 08:00,2019-05-01 08:00,5,A\n") == [[8, 1, 6.656]]


REFUSED = {
    r"line 2: the stay .* is ambiguous": dated("01/02/2019 20:00", "02/02/2019 06:00"),
    r"line 2: the stay from '01/02/19 ": dated("01/02/19 20:00", "02/02/19 06:00"),
    r"line 2: arrival = '43606' is not a date with a time": dated("43606", "43607"),
    r"line 3: delivered_energy \(kWh\) = '1e999'": CLEAN.replace("7.125", "1e999"),
    r"line 2: '02/14/2019 06:00' puts day and month": dated("13/02/2019 20:00", "02/14/2019 06:00"),
    r"line 2: departure = .* is before arrival": dated("2019-05-02 08:00", "2019-05-01 09:00"),
    r"line 2: arrival = '2019-05-01' is not a date with a time": dated("2019-05-01", "2019-05-02"),
    r"line 3: arrival = '2019-02-30 08:15:00'": CLEAN.replace("05-21 08", "02-30 08"),
    r"line 3: departure = '2019-05-21 25:15:00'": CLEAN.replace(" 12:", " 25:"),
    r"line 2: arrival = '1 jui 2019 8:00'": dated("1 jui 2019 8:00", "1 juil 2019 9:00"),
    r"line 2: arrival = '21.05.19'": dated("21.05.19", "22.05.19"),
    r"line 4: arrival = '####'": CLEAN + "####,####,#N/A,\n",
    r"line 3: departure = ''": CLEAN.replace("2019-05-21 12:15:00", ""),
    r"line 3: delivered_energy \(kWh\) = '-7.125'": CLEAN.replace("7.125", "-7.125"),
    r"line 3: delivered_energy \(kWh\) = 'NaN'": CLEAN.replace("7.125", "NaN"),
    r"line 3: delivered_energy \(kWh\) = '\\x1b\[2J'": CLEAN.replace("7.125", "\x1b[2J"),
    r"line 3: the header has 4 cells, but the row has 5": CLEAN.replace("7.125", "7,125"),
    r"line 3: the header has 4 cells, but the row has 3": CLEAN[:-5],
    r"line 2: a quote is out of place": CLEAN.replace("Café", '"Café'),
    r"line 1: two columns are named 'arrival'": CLEAN.replace("station_id", "Arrival"),
    r"has no column 'delivered_energy \(kWh\)'": CLEAN.replace("delivered", "requested"),
    r"has a header but no rows": HEADER,
    r"delivers any energy": dated("2019-05-01 08:00", "2019-05-01 08:00"),
    r"is empty": "\ufeff\n",
    r"is not a CSV file": bytes(range(256)) * 9,
    r"is a workbook": b"PK\x03\x04" + bytes(50),
    r"is a damaged gzip file": gzip.compress(CLEAN.encode())[:-12],
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_file_is_refused_with_its_name_and_the_cause(read, message):
    with pytest.raises(sala.InputError, match=rf"sessions\.csv,? {message}"):
        read(REFUSED[message])


def test_missing_file_or_folder_is_named(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(sala.InputError, match=f"cannot read {re.escape(str(path))}"):
            read_sessions(path)
    with pytest.raises(sala.InputError, match="at least one file"):
        read_sessions([])
