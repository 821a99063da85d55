<additional>
  <!-- The first two links are the side road's, and the last two the main road's. -->
  <tlLogic id="centre" programID="tuned" type="static">
    <phase duration="{main_green}" state="rrGG"/>
    <phase duration="4" state="rryy"/>
    <phase duration="{side_green}" state="GGrr"/>
    <phase duration="4" state="yyrr"/>
  </tlLogic>
</additional>
