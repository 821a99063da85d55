<routes>
  <flow id="main" from="main_in" to="main_out" end="900" probability="0.24" departSpeed="max"/>
  <flow id="side" from="side_in" to="side_out" end="900" probability="0.08" departSpeed="max"/>
</routes>
