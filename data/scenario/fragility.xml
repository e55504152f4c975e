<?xml version="1.0" encoding="UTF-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
  <fragilityModel id="town" assetCategory="buildings" lossCategory="structural">
    <description>Made up</description>
    <limitStates>moderate complete</limitStates>
    <fragilityFunction id="stone" format="continuous" shape="logncdf">
      <imls imt="PGA" minIML="0.01" maxIML="3"/>
      <params ls="moderate" mean="0.2" stddev="0.12"/>
      <params ls="complete" mean="0.45" stddev="0.27"/>
    </fragilityFunction>
    <fragilityFunction id="brick" format="continuous" shape="logncdf">
      <imls imt="PGA" minIML="0.01" maxIML="3"/>
      <params ls="moderate" mean="0.3" stddev="0.18"/>
      <params ls="complete" mean="0.7" stddev="0.42"/>
    </fragilityFunction>
    <fragilityFunction id="frame" format="continuous" shape="logncdf">
      <imls imt="PGA" minIML="0.01" maxIML="3"/>
      <params ls="moderate" mean="0.5" stddev="0.3"/>
      <params ls="complete" mean="1.2" stddev="0.72"/>
    </fragilityFunction>
  </fragilityModel>
</nrml>
