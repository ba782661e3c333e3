<?xml version="1.0" encoding="UTF-8"?>
<!-- A module configuration for hydroprob. No real Delft-FEWS has run it. Put in your own ids, sets and paths. -->
<generalAdapterRun xmlns="http://www.wldelft.nl/fews">
  <general>
    <piVersion>1.8</piVersion>
    <rootDir>$REGION_HOME$/Modules/hydroprob</rootDir>
    <workDir>%ROOT_DIR%</workDir>
    <exportDir>%ROOT_DIR%/input</exportDir>
    <importDir>%ROOT_DIR%/output</importDir>
    <dumpFileDir>$GA_DUMPFILEDIR$</dumpFileDir>
    <dumpDir>%ROOT_DIR%</dumpDir>
    <diagnosticFile>%ROOT_DIR%/output/diag.xml</diagnosticFile>
  </general>
  <activities>
    <startUpActivities>
      <purgeActivity><filter>%ROOT_DIR%/input/*.xml</filter></purgeActivity>
      <purgeActivity><filter>%ROOT_DIR%/output/*.xml</filter></purgeActivity>
    </startUpActivities>
    <exportActivities>
      <exportStateActivity>
        <moduleInstanceId>Hydroprob</moduleInstanceId>
        <stateExportDir>%ROOT_DIR%/state</stateExportDir>
        <stateConfigFile>%ROOT_DIR%/state/states.xml</stateConfigFile>
        <stateLocations type="file">
          <stateLocation>
            <readLocation>state_in.pt</readLocation>
            <writeLocation>state_out.pt</writeLocation>
          </stateLocation>
        </stateLocations>
        <stateSelection>
          <!-- The cold state is an empty file. A cold start needs two years of the series below. -->
          <warmState><stateSearchPeriod unit="day" start="-730" end="-1"/></warmState>
        </stateSelection>
      </exportStateActivity>
      <exportTimeSeriesActivity>
        <exportFile>observed.xml</exportFile>
        <timeSeriesSets>
          <!-- Add such a set for P.obs, and one for T.obs. -->
          <timeSeriesSet>
            <moduleInstanceId>ImportObserved</moduleInstanceId>
            <valueType>scalar</valueType>
            <parameterId>Q.obs</parameterId>
            <locationSetId>Gauges</locationSetId>
            <timeSeriesType>external historical</timeSeriesType>
            <timeStep unit="day"/>
            <relativeViewPeriod unit="day" start="-10" end="0" startOverrulable="true"/>
            <readWriteMode>read only</readWriteMode>
          </timeSeriesSet>
        </timeSeriesSets>
      </exportTimeSeriesActivity>
      <exportTimeSeriesActivity>
        <exportFile>forecast.xml</exportFile>
        <timeSeriesSets>
          <!-- Add such a set for T.fcst. To correct another model, export its Q.fcst here instead of the weather. -->
          <timeSeriesSet>
            <moduleInstanceId>ImportEnsemble</moduleInstanceId>
            <valueType>scalar</valueType>
            <parameterId>P.fcst</parameterId>
            <locationSetId>Gauges</locationSetId>
            <timeSeriesType>external forecasting</timeSeriesType>
            <timeStep unit="day"/>
            <relativeViewPeriod unit="day" start="0" end="10"/>
            <readWriteMode>read only</readWriteMode>
            <ensembleId>Weather</ensembleId>
          </timeSeriesSet>
        </timeSeriesSets>
      </exportTimeSeriesActivity>
      <exportRunFileActivity>
        <exportFile>%ROOT_DIR%/run.xml</exportFile>
        <properties>
          <string key="checkpoint" value="%ROOT_DIR%/model.ckpt"/>
          <string key="quantiles" value="[0.05,0.5,0.95]"/>
        </properties>
      </exportRunFileActivity>
    </exportActivities>
    <executeActivities>
      <executeActivity>
        <command><executable>$HYDROPROB_EXECUTABLE$</executable></command>
        <arguments>
          <argument>fews</argument>
          <argument>run_file=%ROOT_DIR%/run.xml</argument>
        </arguments>
        <timeOut>600000</timeOut>
      </executeActivity>
    </executeActivities>
    <importActivities>
      <importStateActivity>
        <stateConfigFile>%ROOT_DIR%/state/states_out.xml</stateConfigFile>
      </importStateActivity>
      <importTimeSeriesActivity>
        <importFile>hydroprob.xml</importFile>
        <timeSeriesSets>
          <!-- Add such a set for each quantile. The traces are the ensemble hydroprob. -->
          <timeSeriesSet>
            <moduleInstanceId>Hydroprob</moduleInstanceId>
            <valueType>scalar</valueType>
            <parameterId>Q.fcst</parameterId>
            <qualifierId>q0.5</qualifierId>
            <locationSetId>Gauges</locationSetId>
            <timeSeriesType>simulated forecasting</timeSeriesType>
            <timeStep unit="day"/>
            <readWriteMode>add originals</readWriteMode>
          </timeSeriesSet>
        </timeSeriesSets>
      </importTimeSeriesActivity>
    </importActivities>
  </activities>
</generalAdapterRun>
