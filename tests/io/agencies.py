"""Synthetic files in the forms of agencies and services. Each holds `VALUES` on 1 to 4 March 2021, unless it says else.

To test a new source, add it to `RECORDS`.
"""

import json
from typing import NamedTuple

VALUES = [4.5, 13.625, 8.25, 1.75]
DAYS = [f"2021-03-0{day}" for day in range(1, 5)]


class Sample(NamedTuple):
    text: str
    format: str
    variable: str = "discharge"
    unit: str = "m3/s"
    factor: float = 1  # of what is read to VALUES
    facts: tuple = ()  # basin, area, latitude or the first time
    suffix: str = ".csv"


def rows(template, comma=False):
    """A line for each day: `iso` is its date, `d` its day of the month, `v` its value, and `w` another number."""
    texts = [str(each).replace(".", "," if comma else ".") for each in VALUES]
    return "".join(template.format(iso=DAYS[n], d=n + 1, v=v, w=100 + n) + "\n" for n, v in enumerate(texts))


def facts(**said):
    return tuple(said.items())


def items(make):
    return [make(day, value) for day, value in zip(DAYS, VALUES, strict=True)]


GRDC = """# Title:                 GRDC STATION DATA FILE
# GRDC-No.:              6000001
# Station:               MILL
# Latitude (dec. °):       50.5
# Catchment area (km?):    511.000
# Data Set Content:      MEAN DAILY DISCHARGE (Q)
# Unit of measure:                  m?/s
# DATA
"""
NRFA = """file,timestamp,2021-05-01T10:00:00
station,id,39001
station,name,Brook at Mill
dataType,id,{}
dataType,parameter,{}
dataType,units,{}
dataType,measurementType,Mean
data,first,2021-03-01
"""
EHYD = """Messstelle:                ;Mühle
HZB-Nummer:                ;200001
orogr.Einzugsgebiet [km²]: ;89,20
Geographische Koordinaten (Referenzellipsoid: Bessel 1841):
  gültig seit:             ;Länge (Grad,Min,Sek):    ;Breite  (Grad,Min,Sek):
   01.01.1953              ;16 15 00                 ;47 30 00
Exportzeitreihe:           ;{}
Einheit:                   ;{}
Werte:
"""
GKD = 'Quelle:;"Amt, www"\nZeitbezug:;MEZ\nMessstellen-Name:;Mühle\nMessstellen-Nr.:;15000001\n\n'
KIWIS = "#station_no;{}\n#stationparameter_name;{}\n#ts_name;{}\n#ts_unitsymbol;{}\n#Timestamp;Value;Quality Code\n"
POWER = """-BEGIN HEADER-
NASA/POWER Source Native Resolution Daily Data
Dates (month/day/year): 03/01/2021 through 03/04/2021 in LST
Location: latitude  26.0   longitude 85.625
parameter(s):
PRECTOTCORR     MERRA-2 Precipitation Corrected (mm/day)
T2M             MERRA-2 Temperature at 2 Meters (C)
-END HEADER-
"""
OPEN_METEO = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n46.5,8.5,700.0,{},X,X\n\n"
MEASURE = "http://example.org/hydrology/id/measures/ab-12-"
MONTHS = "Jan,SYM,Feb,SYM,Mar,SYM,Apr,SYM,May,SYM,Jun,SYM,Jul,SYM,Aug,SYM,Sep,SYM,Oct,SYM,Nov,SYM,Dec,SYM"
RAIN = {"variable": "precipitation", "unit": "mm/d"}
LEVEL = {"variable": "level", "unit": "m"}


def kiwis_series(name, values):
    about = {"station_no": "14001", "stationparameter_name": "Q", "ts_shortname": name, "ts_unitsymbol": "cumec"}
    data = [[f"{day}T00:00:00.000Z", value, 31] for day, value in zip(DAYS, values, strict=True)]
    return about | {"columns": "Timestamp,Value,Quality Code", "data": data}


def waterml_series(statistic, make):
    return {
        "sourceInfo": {"siteCode": [{"value": "01000001"}]},
        "variable": {"variableCode": [{"value": "00060"}], "options": {"option": [{"optionCode": statistic}]}},
        "values": [{"value": items(lambda day, value: {"value": str(make(value)), "dateTime": f"{day}T00:00:00.000"})}],
    }


RECORDS = {
    "grdc": Sample(
        GRDC + "YYYY-MM-DD;hh:mm; Value\n" + rows("{iso};--:--;   {v}"),
        "GRDC",
        facts=facts(basin="6000001", area=511, latitude=50.5),
    ),
    "grdc_corrected": Sample(
        GRDC
        + "YYYY-MM-DD;hh:mm; Original; Calculated; Flag\n"
        + rows("{iso};--:--; {v}; -999.000; -999").replace("8.25; -999.000", "80; 8.25"),
        "GRDC",
    ),
    "nrfa": Sample(NRFA.format("gdf", "Flow", "m3/s") + rows("{iso},{v}"), "NRFA", facts=facts(basin="39001")),
    "nrfa_rain": Sample(NRFA.format("cdr", "Rainfall", "mm") + rows("{iso},{v},2000"), "NRFA", **RAIN),
    "nrfa_json": Sample(
        json.dumps(
            {
                "station": {"id": 39001},
                "data-type": {"parameter": "Flow", "units": "m3/s", "measurement-type": "Mean"},
                "data-stream": [each for pair in items(lambda day, value: (day, value)) for each in pair],
            }
        ),
        "NRFA",
        facts=facts(basin="39001"),
        suffix=".json",
    ),
    "environment_agency": Sample(
        "measure,dateTime,date,value,quality\n"
        + rows(MEASURE + "flow-max-86400-m3s-qualified,{iso}T09:00:00,{iso},{w},Good")
        + rows(MEASURE + "flow-m-86400-m3s-qualified,{iso}T09:00:00,{iso},{v},Good"),
        "Environment Agency",
        facts=facts(basin="ab-12", time="2021-03-01T09"),
    ),
    "environment_agency_json": Sample(
        json.dumps(
            {
                "meta": {"limit": 100},
                "items": items(
                    lambda day, value: {
                        "measure": {"@id": MEASURE + "level-i-900-m-qualified"},
                        "date": day,
                        "value": value,
                    }
                ),
            }
        ),
        "Environment Agency",
        **LEVEL,
        suffix=".json",
    ),
    "hydat": Sample(
        "Daily Discharge (m3/s) (PARAM = 1) and Daily Water Level (m) (PARAM = 2)\n ID,PARAM,Date,Value,SYM\n"
        + rows("05AA001,1,2021/03/0{d},{v},B")
        + " ID,PARAM,Date,Value,SYM\n"
        + rows("05AA001,2,2021/03/0{d},{w},"),
        "HYDAT",
        facts=facts(basin="05AA001"),
    ),
    "hydat_months": Sample(
        f" ID,PARAM,TYPE,YEAR,DD,{MONTHS}\n"
        + rows("05AA001,1,1,2021,{d},,,,,{v},B" + ",," * 9)
        + "05AA001,1,1,2021,31"
        + ",," * 12,
        "HYDAT",
    ),
    "hydat_database": Sample(
        "STATION_NUMBER,YEAR,MONTH,NO_DAYS,MIN,MAX,"
        + ",".join(f"FLOW{day},FLOW_SYMBOL{day}" for day in range(1, 32))
        + "\n05AA001,2021,2,28,,"
        + ",," * 31
        + "\n05AA001,2021,3,31,1,14,"
        + ",".join(f"{value},E" for value in [*VALUES, *[""] * 27]),
        "HYDAT",
    ),
    "hydat_service": Sample(
        " ID,Date,Parameter/Paramètre,Value/Valeur,Symbol/Symbole\n"
        + rows("05AA001,{iso},water level/niveau,{w},\n05AA001,{iso},discharge/débit,{v},"),
        "HYDAT",
    ),
    "hydat_datamart": Sample(
        " ID,Date,Water Level / Niveau d'eau (m),Grade,Symbol / Symbole,QA/QC,Discharge / Débit (cms),Grade,"
        "Symbol / Symbole,QA/QC\n" + rows("05AA001,{iso}T00:00:00-07:00,{w},,,1,{v},,,1"),
        "table",
    ),
    "kiwis": Sample(
        KIWIS.format("400001", "Water Course Discharge", "DMQaQc.Merged.DailyMean.24HR", "cumec")
        + rows("{iso}T00:00:00.000+10:00;{v};10"),
        "KiWIS",
        facts=facts(basin="400001"),
    ),
    "kiwis_blocks": Sample(
        KIWIS.format("14001", "S", "Day.Max", "m")
        + rows("{iso}T00:00:00.000Z;{w};31")
        + KIWIS.format("14001", "S", "Day.Mean", "cm")
        + rows("{iso}T00:00:00.000Z;{v};31"),
        "KiWIS",
        **LEVEL,
        factor=0.01,
    ),
    "kiwis_json": Sample(
        json.dumps(
            [kiwis_series("Day.Min", [1] * 4), kiwis_series("Day.Max", [99] * 4), kiwis_series("Day.Mean", VALUES)]
        ),
        "KiWIS",
        suffix=".json",
    ),
    "kiwis_download": Sample(
        '#Station Long Name,"BROOK @ MILL"\n#Station Number,400001\n#Parameter Type Name,Water Course Level\n'
        "#Timeseries Name,DailyMean.24HR\n#Unit Symbol,m\n#Timestamp,Value,Quality Code,Interpolation Type\n"
        + rows("{iso}T00:00:00.000+10:00,{v},10,603"),
        "KiWIS",
        **LEVEL,
    ),
    "bom_reference": Sample(
        '#,"Daily streamflow (ML/day) and quality code"\n#,"Brook at Mill (400001)"\nDate,Flow (ML),Bureau QCode\n'
        + rows("{iso},{v},A"),
        "BoM Hydrologic Reference Stations",
        unit="ML/d",
        facts=facts(basin="400001"),
    ),
    "zrxp": Sample(
        "#ZRXPVERSION3014.03|*|TZUTC+1|*|\n#SANR901|*|CNAMEW|*|CUNITcm|*|\n"
        + rows("2021030{d}000000 {w}")
        + "#SANR901|*|CNAMEQ|*|CUNITm³/s|*|RINVAL-1|*|\n#LAYOUT(timestamp,value,status,remark)|*|\n"
        + rows('2021030{d}000000 {v} 200 "checked twice"')
        + "20210305000000 -1 255\n",
        "ZRXP",
        facts=facts(basin="901"),
        suffix=".zrx",
    ),
    "ehyd": Sample(
        EHYD.format("(2000001,Abfluss,I,Mit,T,1,F,Z,0,,,)", "[m³/s]")
        + rows("0{d}.03.2021 00:00:00;   {v}", comma=True)
        + "05.03.2021 00:00:00;  Lücke\n",
        "eHYD",
        facts=facts(basin="200001", area=89.2, latitude=47.5),
    ),
    "ehyd_spaces": Sample(
        EHYD.format("Abgeleitete Intervallzeitreihe\n  ;Niederschlag,I,Sum,T,1,M,Z,0,,,", "mm").replace(";", "")
        + rows("0{d}.03.2021 07:00:00      {v}"),
        "eHYD",
        **RAIN,
        facts=facts(time="2021-03-01T07", area=89.2),
    ),
    "gkd": Sample(
        GKD
        + '"Tageswerte Abfluss"\nDatum;Mittelwert;Maximum;Minimum;Prüfstatus\n'
        + rows("{iso};{v};{w};1;Geprueft", True),
        "GKD Bayern",
        facts=facts(basin="15000001"),
    ),
    "gkd_spare_heading": Sample(
        GKD
        + '"Tageswerte Abfluss [m³/s]"\nDatum;Mittelwert;Maximum;Minimum;"Abfluss [m³/s]";Prüfstatus\n'
        + rows("{iso};{v};{w};1;Geprueft", True),
        "GKD Bayern",
    ),
    "bafu": Sample(
        "Bundesamt\nHinweis: Zeitstempel;Beginn\n\n"
        "Stationsname;Stationsnummer;Parameter;Zeitreihe;Parametereinheit;Gewässer;Zeitstempel;"
        "Zeitpunkt_des_Auftretens;Wert;Freigabestatus\n"
        + rows("Mühle;2001;Abfluss;Tagesmaxima;l/s;Bach;{iso} 00:00:00;{iso} 03:00:00;{w};Freigegeben, validiert")
        + rows("Mühle;2001;Abfluss;Tagesmittel;l/s;Bach;{iso} 00:00:00;;{v};Freigegeben, validiert"),
        "BAFU",
        unit="l/s",
    ),
    "hydroportail": Sample(
        '"Date (TU)","Valeur (en l/s)","Statut","Qualification","Méthode","Continuité"\n'
        + rows('"{iso}T00:00:00.000Z","{v}","16","20","8","0"'),
        "HydroPortail",
        unit="l/s",
    ),
    "hubeau": Sample(
        "code_site;code_station;date_obs_elab;resultat_obs_elab;date_prod;grandeur_hydro_elab\n"
        + rows(
            "Z0000010;;{iso};{v};2022-01-01T10:00:00Z;QmnJ\nZ0000010;Z000001001;{iso};{v};2022-01-01T10:00:00Z;QmnJ"
        ),
        "Hub'Eau",
        unit="l/s",
        facts=facts(basin="Z000001001"),
    ),
    "usgs_api": Sample(
        json.dumps(
            {
                "type": "FeatureCollection",
                "features": items(
                    lambda day, value: {
                        "geometry": {"type": "Point", "coordinates": [-68.0, 44.0]},
                        "properties": {"monitoring_location_id": "USGS-01000001", "parameter_code": "00065"}
                        | {"statistic_id": "00003", "time": day, "value": str(value), "unit_of_measure": "ft"},
                    }
                ),
            }
        ),
        "USGS Water Data API",
        **LEVEL,
        factor=0.3048,
        suffix=".json",
    ),
    "usgs_waterml": Sample(
        json.dumps(
            {"value": {"timeSeries": [waterml_series("00001", lambda v: 3 * v), waterml_series("00003", float)]}}
        ),
        "USGS Water Services",
        unit="cfs",
        facts=facts(basin="01000001"),
        suffix=".json",
    ),
    "usgs_dataretrieval": Sample(
        "datetime,site_no,00060_Maximum,00060_Mean,00060_Mean_cd\n" + rows("{iso} 00:00:00+00:00,01000001,{w},{v},A"),
        "USGS",
        unit="cfs",
    ),
    "nasa_power": Sample(
        POWER + "YEAR,MO,DY,T2M,PRECTOTCORR\n" + rows("2021,3,{d},9,{v}"),
        "NASA POWER",
        **RAIN,
        facts=facts(latitude=26),
    ),
    "nasa_power_json": Sample(
        json.dumps(
            {
                "geometry": {"coordinates": [85.6, 26.0, 50]},
                "properties": {"parameter": {"PRECTOTCORR": dict(items(lambda day, v: (day.replace("-", ""), v)))}},
                "header": {"time_standard": "LST"},
                "parameters": {"PRECTOTCORR": {"units": "mm/day"}},
            }
        ),
        "NASA POWER",
        **RAIN,
        facts=facts(latitude=26),
        suffix=".json",
    ),
    "open_meteo": Sample(
        OPEN_METEO.format(3600) + "time,rain_sum (mm),precipitation_sum (inch)\n" + rows("{iso},0,{v}"),
        "Open-Meteo",
        **RAIN,
        factor=25.4,
        facts=facts(latitude=46.5),
    ),
    "open_meteo_json": Sample(
        json.dumps(
            {
                "utc_offset_seconds": 0,
                "daily_units": {"time": "iso8601", "et0_fao_evapotranspiration": "mm"},
                "daily": {"time": DAYS, "et0_fao_evapotranspiration": VALUES},
            }
        ),
        "Open-Meteo",
        "pet",
        "mm/d",
        suffix=".json",
    ),
    "wres": Sample(
        "value_date,variable_name,location,measurement_unit,value\n" + rows("{iso}T12:00:00Z,QINE,MILL1,CFS,{v}"),
        "WRES CSV",
        unit="cfs",
        facts=facts(time="2021-03-01T12"),
    ),
    "teehr": Sample(
        "reference_time,value_time,value,variable_name,unit_name,location_id\n"
        + rows(",{iso},{v},streamflow_daily_mean,m^3/s,usgs-01"),
        "TEEHR",
    ),
    "teehr_joined": Sample(
        "value_time,primary_location_id,secondary_location_id,primary_value,secondary_value,unit_name,variable_name\n"
        + rows("{iso},usgs-01,nwm-7,{v},{w},m^3/s,streamflow_daily_mean"),
        "TEEHR",
        facts=facts(basin="usgs-01"),
    ),
    "raven": Sample(
        "time,date,hour,precip [mm/day],Mill [m3/s],Mill (observed) [m3/s]\n" + rows("{d},{iso},00:00:00,1,{w},{v}"),
        "Raven",
        facts=facts(time="2021-02-28", basin="Mill"),
    ),
    "raven_series": Sample(
        ":ObservationData HYDROGRAPH 36 m3/s\n2021-03-01 00:00:00 1.0 5\n"
        + rows("{v}")
        + "-1.2345\n:EndObservationData\n",
        "Raven",
        suffix=".rvt",
    ),
    "lamah": Sample("YYYY;MM;DD;qobs;ckhs;qceq;qcol\n" + rows("2021;3;{d};{v};1;0;0"), "LamaH"),
    "camels_gb": Sample(
        "date,precipitation,pet,temperature,discharge_spec,discharge_vol,peti\n" + rows("{iso},1,2,3,{w},{v},4"),
        "CAMELS-GB",
    ),
    "camels_gb_2": Sample(
        "date,precipitation_cehgear,precipitation_haduk,peti_chess,discharge_spec,discharge_vol\n"
        + rows("{iso},{w},{v},1,2,3"),
        "CAMELS-GB",
        **RAIN,
    ),
    "camels_fr": Sample(
        "# Series of a catchment\ntsd_date;tsd_q_l;tsd_q_mm;tsd_prec\n" + rows("2021030{d};{v};{w};0"),
        "CAMELS-FR",
        unit="l/s",
    ),
    "dwd": Sample(
        "STATIONS_ID;MESS_DATUM;QN_4; RSK;RSKF; TMK;eor\n" + rows("   44;2021030{d};  3; {v};  4;-999;eor"),
        "DWD",
        **RAIN,
    ),
    "knmi": Sample(
        "# STN,YYYYMMDD,   TG,    Q,   RH\n\n" + rows("  260,2021030{d},  {v},  {w},   -1"),
        "KNMI",
        "temperature",
        "degC",
        factor=0.1,
        facts=facts(basin="260"),
    ),
    "meteoswiss": Sample(
        "station_abbr;reference_timestamp;rka150d0;rre150d0\n" + rows("MIL;0{d}.03.2021 00:00;0.5;{v}"),
        "MeteoSwiss",
        **RAIN,
    ),
    "meteo_france": Sample(
        "NUM_POSTE;NOM_USUEL;LAT;AAAAMMJJ;RR;QRR\n" + rows("01014002;MOULIN;46.25;2021030{d};{v};1"),
        "Météo-France",
        **RAIN,
        facts=facts(basin="01014002", latitude=46.25),
    ),
    "tenths_in_a_legend": Sample(
        "17-21 RR   : precipitation amount in 0.1 mm\n\nSTAID,    DATE,   RR, Q_RR\n" + rows("162,2021030{d},{v},0"),
        "table",
        **RAIN,
        factor=0.1,
    ),
    "unit_of_the_value": Sample(
        "# Value units: m^3/s\n# Value parameter: Discharge\nTimestamp,Value,Grade\n" + rows("{iso},{v},50"), "table"
    ),
    "clock_before_the_date": Sample(
        "Date,Discharge (ML/d),Qual\n" + rows("09:00:00 0{d}.03.2021,{v},130"),
        "table",
        unit="ML/d",
        facts=facts(time="2021-03-01T09"),
    ),
    "unix_times": Sample(
        "timestamp,flow (m3/s)\n" + "".join(f"{1614556800 + 86400 * n},{v}\n" for n, v in enumerate(VALUES)), "table"
    ),
    "facts_above": Sample(
        "Station: 77\nCatchment area (ha): 250\nUnit: l/s\nMissing value: -5\n\ndate,value\n"
        + rows("{iso},{v}")
        + "2021-03-05,-5\n",
        "table",
        unit="l/s",
        facts=facts(basin="77", area=2.5),
    ),
    "facts_in_the_header": Sample(
        'Datum;Tagesmittelwert;"Stationsnummer: 5800001";"Durchfluss in m³/s";"Fehlwerte: -777"\n'
        + rows("0{d}.03.2021;{v}", True).replace("13,625", "13,6250"),
        "table",
        facts=facts(basin="5800001"),
    ),
    "order_in_the_heading": Sample(
        '"Stazione";"Mulino"\n\n"gg/mm/aaaa";"Portata [mc/s]";"Tipo Dato"\n' + rows("0{d}/03/2021;{v};V", True), "table"
    ),
    "foreign_name": Sample("Datum;Mõõdetud (m3/s);temp. vode (°C)\n" + rows("0{d}.03.2021;{v};4"), "table"),
    "doubled_tab": Sample("date\t\tP (mm)\tQ (m3/s)\n" + rows("{iso}\t{w}\t{v}"), "table", suffix=".txt"),
    "total_and_parts": Sample(
        "Date/Time,Year,Month,Day,Total Rain (mm),Total Snow (cm),Total Precip (mm),Snow on Grnd (cm)\n"
        + rows("{iso},2021,03,0{d},1,2,{v},30"),
        "table",
        **RAIN,
    ),
    "extremes_of_temperature": Sample(
        "year,yday,tmax (deg c),tmin (deg c),tmean (deg c)\n"
        + "".join(f"2021,{60 + n},{value + 2},{value - 2},\n" for n, value in enumerate(VALUES)),
        "table",
        "temperature",
        "degC",
    ),
}
