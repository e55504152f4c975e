<?xml version="1.0"?>
<!-- A made-up cooling station. It needs one of two pumps, and power from the grid or from two of three generators. -->
<opsa-mef>
  <define-fault-tree name="station">
    <define-gate name="no-cooling">
      <or><gate name="no-pump"/><gate name="no-power"/><basic-event name="bus"/></or>
    </define-gate>
    <define-gate name="no-pump">
      <and><basic-event name="pump-A"/><basic-event name="pump-B"/></and>
    </define-gate>
    <define-gate name="no-power">
      <and><basic-event name="grid"/><gate name="no-backup"/></and>
    </define-gate>
    <define-gate name="no-backup">
      <or>
        <basic-event name="operator"/>
        <atleast min="2">
          <basic-event name="generator-1"/><basic-event name="generator-2"/><basic-event name="generator-3"/>
        </atleast>
      </or>
    </define-gate>
  </define-fault-tree>
  <model-data>
    <define-basic-event name="operator"><float value="0.05"/></define-basic-event>
  </model-data>
</opsa-mef>
