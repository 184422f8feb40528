"""The one table of formats. Nothing else outside `devices/` knows of any device."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from bezime.readers.cells.names import plain_name
from bezime.readers.containers import data_sets, excel, parquet, partitioned, r_data, sas, stata
from bezime.readers.devices import (
    actical,
    actilife,
    activpal,
    actiware,
    actiwatch,
    agd,
    apple_health,
    biobank,
    exports,
    fitbit,
    geneactiv,
    google_fit,
    google_health,
    nhanes,
    nhanes_minutes,
    nsrr,
    raw,
    samsung_health,
    table,
)
from bezime.readers.files import Content, File
from bezime.readers.format import BaseFormat, Format
from bezime.readers.options import Options, Reading
from bezime.readers.rows import Rows

RecognisesHead = Callable[[bytes], bool]
ReadsContent = Callable[[File, Content], Iterable[Rows]]

# A file is offered to each Format and then to each Container, and its table to each TableFormat. Within a kind, the
# first that claims it reads it. A pair of functions, (recognises, read), counts as a Format.
FORMATS: list[BaseFormat | tuple[RecognisesHead, ReadsContent]] = [
    # This one only picks files, and must see a folder before the formats whose files it picks.
    exports.Exports(),
    # Devices' files
    apple_health.AppleHealth(),
    google_fit.GoogleFitStream(),
    raw.RawFile(),
    actiware.ActiwareExport(),
    actical.ActicalList(),
    geneactiv.GeneactivCsv(),
    biobank.BiobankSeries(),
    nhanes.PaxrawFile(),
    agd.Agd(),
    fitbit.FitbitJson(),
    actilife.ActiLifeCsv(),
    actiwatch.Awd(),
    # Containers
    partitioned.Partitioned(),
    parquet.Parquet(),
    excel.OldExcel(),
    excel.Excel(),
    r_data.RData(),
    stata.Stata(),
    sas.SasTransport(),
    data_sets.SasDataSet(),
    data_sets.Spss(),
    # Devices' tables
    activpal.ActivPalEvents(),
    apple_health.AppleTable(),
    google_fit.GoogleFitDay(),
    google_health.GoogleHealth(),
    samsung_health.SamsungHealth(),
    raw.RawTable(),
    actiware.ActiwareEpochs(),
    nsrr.CalendarDays(),
    nsrr.UncountedDays(),
    nhanes_minutes.NhanesMinutes(),
    nhanes.PaxrawTable(),
    *table.DEVICES,
]
_OWN_FORMATS = list(FORMATS)


@dataclass(frozen=True)
class _PairOfFunctions(Format):
    """Programs add formats in this form, so it has to keep working in every release."""

    recognises_head: RecognisesHead
    reads_content: ReadsContent

    def claims(self, file: File) -> bool:
        return self.recognises_head(file.head())

    def read(self, file: File) -> Iterable[Rows]:
        return self.reads_content(file, file.content())


def all_formats() -> list[BaseFormat]:
    """The table as it stands now, since a program may add to it at any time."""
    return [entry if isinstance(entry, BaseFormat) else _PairOfFunctions(*entry) for entry in FORMATS]


def has_only_own_formats() -> bool:
    """Whether the table is as another process would find it."""
    return list(map(id, FORMATS)) == list(map(id, _OWN_FORMATS))


def start_reading(options: Options) -> Reading:
    """The state for one call, which carries the formats' column names down to the code that reads tables."""
    synonyms = {
        plain_name(own): plain_name(ordinary)
        # Reversed, so that the earlier of two formats has the last word.
        for format in reversed(all_formats())
        for own, ordinary in format.synonyms.items()
    }
    return Reading(options, synonyms)
