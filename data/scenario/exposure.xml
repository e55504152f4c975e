<?xml version="1.0" encoding="UTF-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
  <exposureModel id="town" category="buildings">
    <description>Made up</description>
    <conversions><costTypes><costType name="structural" type="per_asset" unit="EUR"/></costTypes></conversions>
    <occupancyPeriods>day night</occupancyPeriods>
    <tagNames>district</tagNames>
    <assets>exposure.csv</assets>
  </exposureModel>
</nrml>
