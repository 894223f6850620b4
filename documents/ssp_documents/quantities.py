"""Number types for the fields of a state, each with its allowed range.

Ranges reach far beyond any real radio. They are there so that no product of these numbers overflows.
"""

from typing import Annotated

from pydantic import BeforeValidator, Field

from ssp_documents.base import Id, Number, without_nulls

DEFAULT_GAP, DEFAULT_TIME_LIMIT_S, PLACING_TIME_LIMIT_S = 0.001, 30.0, 60.0

GainDb = Annotated[Number, Field(ge=-400, le=0)]
Gains = Annotated[dict[Id, GainDb], BeforeValidator(without_nulls)]
Hertz = Annotated[Number, Field(ge=0, le=1e12)]
Watts = Annotated[Number, Field(ge=1e-12, le=1e6)]
Threshold = Annotated[Number, Field(ge=1e-40, le=1e6)]
Noise = Annotated[Number, Field(ge=1e-30, le=1)]
Modulation = Annotated[Number, Field(ge=1e-6, le=1e3)]
Metres = Annotated[Number, Field(ge=-1e9, le=1e9)]
Seconds = Annotated[Number, Field(gt=0, le=1e9)]
Delay = Annotated[Number, Field(ge=0, le=1e9)]
Decibels = Annotated[Number, Field(ge=-100, le=100)]
Margin = Annotated[Number, Field(ge=0, le=200)]
Height = Annotated[Number, Field(ge=0, le=10_000)]
"""Metres above the ground."""
AntennaDbi = Annotated[Number, Field(ge=-50, le=60)]
Azimuth = Annotated[Number, Field(ge=0, le=360)]
Beamwidth = Annotated[Number, Field(ge=1, le=360)]
SigmaDb = Annotated[Number, Field(ge=0, le=100)]
CarrierHz = Annotated[Number, Field(ge=1e6, le=1e11)]
Dbm = Annotated[Number, Field(ge=-90, le=90)]
Draw = Annotated[Number, Field(ge=0, le=1e6)]
"""In watts or joules."""
Money = Annotated[Number, Field(ge=0, le=1e12)]
SelfDischarge = Annotated[Number, Field(ge=0, le=1)]
AmplifierFactor = Annotated[Number, Field(ge=1e-3, le=1e6)]
