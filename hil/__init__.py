"""Hardware-in-the-loop control of phased-array beamformer boards.

The names in `__all__` are the public API. Each is imported on first use, so that the command line
starts at once.
"""

from typing import TYPE_CHECKING

from beamhil.lut.core.plugins import load as _load

__version__ = "0.1.0"

_EXPORTS = {
    "analysis.compare": "compare_runs",
    "analysis.cut": "Analysis analyze",
    "analysis.summary": "summarise_runs",
    "calibration.estimation.recheck": "CalibrationCheck",
    "calibration.model.calibration": "Calibration load_calibration",
    "drivers.bench": "Bench",
    "drivers.context": "Context",
    "drivers.emulators.wire": "Faults",
    "drivers.protocols": "BenchProtocol Board Place Position Positioner Reading Receiver Scanner",
    "lut.arrays.array": "Array",
    "lut.arrays.luneburg": "DelayTable LensBeam delay_table",
    "lut.arrays.polynomial": "ArrayPolynomial weights_from_roots",
    "lut.arrays.sparse": "Coarray layout_gaps",
    "lut.beams.beam": "Beam Mask Notch Null Tolerance",
    "lut.beams.envelope": "EnvelopePiece",
    "lut.core.errors": "BeamhilError BenchError InputError TransientBenchError UnreachableError",
    "lut.exports": "export",
    "lut.far_field.cut": "Cut CutChoice",
    "lut.far_field.cut_metrics": "CutFigures",
    "lut.far_field.field": "pattern",
    "lut.far_field.metrics": "PatternMetrics pattern_figures",
    "lut.far_field.monte_carlo": "YieldEstimate YieldShare estimate_yield",
    "lut.far_field.prediction": "Prediction predict",
    "lut.hardware.parts.measured": "MeasuredPart",
    "lut.hardware.parts.state_files": "read_states",
    "lut.hardware.states": "Codes States",
    "lut.plots.comparison": "plot_comparison",
    "steps.coverage_plot": "plot_coverage",
    "lut.far_field.coverage": "Coverage",
    "lut.plots.designs": "plot_designs",
    "lut.plots.roots": "plot_roots",
    "lut.readers.cuts.reader": "read_cut",
    "lut.synthesis.design": "Design synthesise",
    "lut.synthesis.methods.null_projection": "null_steered",
    "lut.tables.diff": "TableDiff diff_tables",
    "lut.tables.table": "Entry Table TrimStep load_table",
    "measurement.sweep": "Pattern",
    "project.project": "Project load_project parse_project",
    "records.readings_csv": "export_readings",
    "runner.dry_run": "rehearse",
    "runner.estimate": "Cost",
    "runner.outputs": "judge_record",
    "runner.sequence": "run",
    "station.emulation": "Served serve",
    "station.session": "open_bench open_board",
    "station.signal_path": "Finding",
    "analysis.near_field": "NearFieldAnalysis analyze_near_field",
    "lut.near_field.scan": "NearFieldScan",
    "lut.readers.near_field": "read_near_field",
    "steps.aperture_plot": "plot_aperture",
    "steps.calibration": "calibrate check_calibration save_patterns trim",
    "steps.calibration_import": "import_calibration",
    "calibration.tracking.canceller": "CancelStep",
    "calibration.tracking.follower": "FollowStep",
    "steps.cancel": "Cancelled cancel",
    "steps.follow": "Followed follow",
    "steps.glance": "Glance Level glance read_level",
    "steps.locate": "Location Source locate",
    "steps.scan_plot": "plot_scan",
    "steps.doctor": "Diagnosis diagnose",
    "steps.firmware": "FirmwareFiles upload_table write_firmware",
    "steps.load": "push",
    "steps.pattern_scan": "Scan scan",
    "steps.table": "build_table check_table",
    "steps.verification": "verify",
    "verification.result": (
        "Assumption BeamResult Check MeasuredMetrics Result RoomSummary load_result"
    ),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

if TYPE_CHECKING:
    from beamhil.analysis.compare import compare_runs as compare_runs
    from beamhil.analysis.cut import Analysis as Analysis, analyze as analyze
    from beamhil.analysis.near_field import (
        NearFieldAnalysis as NearFieldAnalysis,
        analyze_near_field as analyze_near_field,
    )
    from beamhil.analysis.summary import summarise_runs as summarise_runs
    from beamhil.calibration.estimation.recheck import CalibrationCheck as CalibrationCheck
    from beamhil.calibration.model.calibration import (
        Calibration as Calibration,
        load_calibration as load_calibration,
    )
    from beamhil.calibration.tracking.canceller import CancelStep as CancelStep
    from beamhil.calibration.tracking.follower import FollowStep as FollowStep
    from beamhil.drivers.bench import Bench as Bench
    from beamhil.drivers.context import Context as Context
    from beamhil.drivers.emulators.wire import Faults as Faults
    from beamhil.drivers.protocols import (
        BenchProtocol as BenchProtocol,
        Board as Board,
        Place as Place,
        Position as Position,
        Positioner as Positioner,
        Reading as Reading,
        Receiver as Receiver,
        Scanner as Scanner,
    )
    from beamhil.lut.arrays.array import Array as Array
    from beamhil.lut.arrays.luneburg import (
        DelayTable as DelayTable,
        LensBeam as LensBeam,
        delay_table as delay_table,
    )
    from beamhil.lut.arrays.polynomial import (
        ArrayPolynomial as ArrayPolynomial,
        weights_from_roots as weights_from_roots,
    )
    from beamhil.lut.arrays.sparse import Coarray as Coarray, layout_gaps as layout_gaps
    from beamhil.lut.beams.beam import (
        Beam as Beam,
        Mask as Mask,
        Notch as Notch,
        Null as Null,
        Tolerance as Tolerance,
    )
    from beamhil.lut.beams.envelope import EnvelopePiece as EnvelopePiece
    from beamhil.lut.core.errors import (
        BeamhilError as BeamhilError,
        BenchError as BenchError,
        InputError as InputError,
        TransientBenchError as TransientBenchError,
        UnreachableError as UnreachableError,
    )
    from beamhil.lut.exports import export as export
    from beamhil.lut.far_field.coverage import Coverage as Coverage
    from beamhil.lut.far_field.cut import Cut as Cut, CutChoice as CutChoice
    from beamhil.lut.far_field.cut_metrics import CutFigures as CutFigures
    from beamhil.lut.far_field.field import pattern as pattern
    from beamhil.lut.far_field.metrics import (
        PatternMetrics as PatternMetrics,
        pattern_figures as pattern_figures,
    )
    from beamhil.lut.far_field.monte_carlo import (
        YieldEstimate as YieldEstimate,
        YieldShare as YieldShare,
        estimate_yield as estimate_yield,
    )
    from beamhil.lut.far_field.prediction import Prediction as Prediction, predict as predict
    from beamhil.lut.hardware.parts.measured import MeasuredPart as MeasuredPart
    from beamhil.lut.hardware.parts.state_files import read_states as read_states
    from beamhil.lut.hardware.states import Codes as Codes, States as States
    from beamhil.lut.near_field.scan import NearFieldScan as NearFieldScan
    from beamhil.lut.plots.comparison import plot_comparison as plot_comparison
    from beamhil.lut.plots.designs import plot_designs as plot_designs
    from beamhil.lut.plots.roots import plot_roots as plot_roots
    from beamhil.lut.readers.cuts.reader import read_cut as read_cut
    from beamhil.lut.readers.near_field import read_near_field as read_near_field
    from beamhil.lut.synthesis.design import Design as Design, synthesise as synthesise
    from beamhil.lut.synthesis.methods.null_projection import null_steered as null_steered
    from beamhil.lut.tables.diff import TableDiff as TableDiff, diff_tables as diff_tables
    from beamhil.lut.tables.table import (
        Entry as Entry,
        Table as Table,
        TrimStep as TrimStep,
        load_table as load_table,
    )
    from beamhil.measurement.sweep import Pattern as Pattern
    from beamhil.project.project import (
        Project as Project,
        load_project as load_project,
        parse_project as parse_project,
    )
    from beamhil.records.readings_csv import export_readings as export_readings
    from beamhil.runner.dry_run import rehearse as rehearse
    from beamhil.runner.estimate import Cost as Cost
    from beamhil.runner.outputs import judge_record as judge_record
    from beamhil.runner.sequence import run as run
    from beamhil.station.emulation import Served as Served, serve as serve
    from beamhil.station.session import open_bench as open_bench, open_board as open_board
    from beamhil.station.signal_path import Finding as Finding
    from beamhil.steps.aperture_plot import plot_aperture as plot_aperture
    from beamhil.steps.calibration import (
        calibrate as calibrate,
        check_calibration as check_calibration,
        save_patterns as save_patterns,
        trim as trim,
    )
    from beamhil.steps.calibration_import import import_calibration as import_calibration
    from beamhil.steps.cancel import Cancelled as Cancelled, cancel as cancel
    from beamhil.steps.coverage_plot import plot_coverage as plot_coverage
    from beamhil.steps.doctor import Diagnosis as Diagnosis, diagnose as diagnose
    from beamhil.steps.firmware import (
        FirmwareFiles as FirmwareFiles,
        upload_table as upload_table,
        write_firmware as write_firmware,
    )
    from beamhil.steps.follow import Followed as Followed, follow as follow
    from beamhil.steps.glance import (
        Glance as Glance,
        Level as Level,
        glance as glance,
        read_level as read_level,
    )
    from beamhil.steps.load import push as push
    from beamhil.steps.locate import Location as Location, Source as Source, locate as locate
    from beamhil.steps.pattern_scan import Scan as Scan, scan as scan
    from beamhil.steps.scan_plot import plot_scan as plot_scan
    from beamhil.steps.table import build_table as build_table, check_table as check_table
    from beamhil.steps.verification import verify as verify
    from beamhil.verification.result import (
        Assumption as Assumption,
        BeamResult as BeamResult,
        Check as Check,
        MeasuredMetrics as MeasuredMetrics,
        Result as Result,
        RoomSummary as RoomSummary,
        load_result as load_result,
    )
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'beamhil' has no attribute {name!r}")
        return _load(f"beamhil.{_HOMES[name]}:{name}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})
